import { FORMAT_NAMES } from '../../formats/index.js';
import { checkWriteAccess } from '../../hub/repos/account.js';
import { toProblem } from '../../support/errors.js';
import { formatDuration, plural } from '../../support/format.js';
import { packageVersion } from '../../support/package.js';
import { notice, plain } from '../views/markup.js';
import { standstillLine } from '../views/progress.js';
import { embed } from '../views/view.js';
import { workerFields } from '../views/workers.js';
import { type Command, define } from './command.js';

export const health: Command = {
  reachesHub: true,
  definition: define('health', 'See whether the bot can take jobs, and in which formats'),
  async run(_, { queue, machine, hub, settings, redact, fleet, actor }) {
    const shown = (message: string): string => (actor.isAdmin ? plain : notice)(redact(message));
    const formats = FORMAT_NAMES.map(async (format) => {
      const engine = await machine.availability(format);
      return `${engine.available ? '✅' : '➖'} **${format.toUpperCase()}**: ${shown(engine.available ? engine.version : engine.reason)}`;
    });
    const publishing = checkWriteAccess(hub, settings.HF_ORG).then(
      ({ namespace }) => `✅ **Hugging Face**: publishing to ${plain(namespace)}`,
      (error: unknown) => `❌ **Hugging Face**: ${shown(toProblem(error).message)}`,
    );
    const jobs = standstillLine(queue.standstill()) || `✅ **Queue**: ${plural(queue.open().length, 'open job')}`;
    const footer = `Quantsmith ${packageVersion()}, up for ${formatDuration(process.uptime() * 1000)}`;
    return {
      embeds: [
        embed({
          title: 'Health',
          lines: [jobs, ...(await Promise.all([publishing, ...formats]))],
          fields: workerFields(fleet, queue.open()),
          footer,
        }),
      ],
    };
  },
};
