import { z } from 'zod';
import { manageCache } from '../../operations/manage-cache.js';
import { formatBytes, plural, sum } from '../../support/format.js';
import { ago, dotted, plain } from '../views/markup.js';
import { embed, text } from '../views/view.js';
import { type Command, define } from './command.js';
import { choices } from './request-options.js';

const actionSchema = z.enum(['status', 'prune', 'clear']);

export const cache: Command = {
  forAdmins: true,
  definition: define('cache', 'Admins: look at or empty the cache of downloaded models').addStringOption((it) =>
    it
      .setName('action')
      .setDescription('prune applies the limits now; clear removes all that is not in use')
      .setRequired(true)
      .addChoices(choices(actionSchema.options)),
  ),

  async run(options, { services, actor }) {
    const action = actionSchema.parse(options.getString('action', true));
    const { removal, entries, hasWorkers } = await manageCache(services, actor, { action });
    const elsewhere = hasWorkers && "This is the bot's own cache. Each worker prunes its cache by its own settings.";
    if (removal) {
      const { removed, freedBytes } = removal;
      const inUse = entries.filter((entry) => entry.inUse).length;
      return text(
        `Removed ${plural(removed, 'source')} and freed ${formatBytes(freedBytes)}.`,
        inUse > 0 && `Kept ${plural(inUse, 'source')} in use.`,
        elsewhere,
      );
    }
    const lines = entries.map(({ id, revision, sizeBytes, inUse, lastUsedAt }) =>
      dotted(
        `**${plain(id)}** at ${revision.slice(0, 7)}`,
        formatBytes(sizeBytes),
        inUse ? 'in use' : `used ${ago(lastUsedAt)}`,
      ),
    );
    const footer = `${plural(entries.length, 'source')}, ${formatBytes(sum(entries.map((entry) => entry.sizeBytes)))}`;
    return {
      embeds: [
        embed({ title: 'Cache', lines: [...(lines.length > 0 ? lines : ['The cache is empty.']), elsewhere], footer }),
      ],
    };
  },
};
