import { isWithheld } from '../../jobs/transitions.js';
import { labelsOf } from '../views/progress.js';
import { type View, text } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';
import { jobChoices, jobIdIn, jobOption } from './job-option.js';

export const release: Command = {
  adminOnly: true,
  definition: define('release', "Admins: publish a job's withheld variants anyway, with a warning").addStringOption(
    jobOption,
  ),
  run: (options, context) => releaseJob(jobIdIn(options), context),
  suggest: (options, { store }) =>
    jobChoices(
      options,
      store
        .recentJobs()
        .filter((job) => job.variants.some(isWithheld))
        .reverse(),
    ),
};

export const releaseButton: Button = {
  name: 'release',
  adminOnly: true,
  run: ([jobId], _, context) => releaseJob(Number(jobId), context),
};

async function releaseJob(jobId: number, { queue }: Context): Promise<View> {
  const job = await queue.retry(jobId, { release: true });
  return text(`Job ${job.id} is queued to publish ${labelsOf(job.variants)}, free, with a warning on the card.`);
}
