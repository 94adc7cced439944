import { titleOf } from '../../formats/index.js';
import { checkHealth } from '../../operations/check-health.js';
import { formatDuration, plural } from '../../support/format.js';
import { packageVersion } from '../../support/package.js';
import { plain } from '../views/markup.js';
import { standstillLine } from '../views/progress.js';
import { embed } from '../views/view.js';
import { workerFields } from '../views/workers.js';
import { type Command, define } from './command.js';

export const health: Command = {
  definition: define('health', 'See whether the bot can take jobs, and in which formats'),
  async run(_, { services, actor }) {
    const { standstill, openJobs, publishing, formats, fleet } = await checkHealth(services, actor);
    const lines = [
      standstillLine(standstill) || `✅ **Queue**: ${plural(openJobs, 'open job')}`,
      `${publishing.isReady ? '✅' : '❌'} **Hugging Face**: ${plain(publishing.text)}`,
      ...formats.map(({ format, isReady, text }) => `${isReady ? '✅' : '➖'} **${titleOf(format)}**: ${plain(text)}`),
    ];
    const footer = `Quantsmith ${packageVersion()}, up for ${formatDuration(process.uptime() * 1000)}`;
    return { embeds: [embed({ title: 'Health', lines, fields: workerFields(fleet), footer })] };
  },
};
