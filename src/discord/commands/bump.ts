import { text } from '../views/view.js';
import { type Command, define } from './command.js';
import { jobChoices, jobIdIn, jobOption } from './job-option.js';

export const bump: Command = {
  adminOnly: true,
  definition: define('bump', 'Admins: move a waiting job to the front').addStringOption(jobOption),
  run: async (options, { queue }) => text(`Job ${(await queue.bump(jobIdIn(options))).id} is now first in the queue.`),
  suggest: (options, { queue }) =>
    jobChoices(
      options,
      queue.open().filter((job) => job.startedAt === undefined),
    ),
};
