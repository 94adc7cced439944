import { labelsOf } from '../views/progress.js';
import { text } from '../views/view.js';
import { type Command, define } from './command.js';
import { jobChoices, jobIdIn, jobOption } from './job-option.js';

export const retry: Command = {
  adminOnly: true,
  definition: define('retry', 'Admins: try again, free, whatever a job did not publish').addStringOption(jobOption),
  async run(options, { queue }) {
    const job = await queue.retry(jobIdIn(options));
    return text(`Job ${job.id} is queued to retry ${labelsOf(job.variants)}, free. It reuses any work that was kept.`);
  },
  suggest(options, { store }) {
    const jobs = store.recentJobs();
    const retried = new Set(jobs.map((job) => job.retryOf));
    const unpublished = jobs.filter(
      (job) => job.finishedAt !== undefined && job.variants.some(({ result }) => !result),
    );
    return jobChoices(options, unpublished.filter((job) => !retried.has(job.id)).reverse());
  },
};
