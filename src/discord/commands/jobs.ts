import { userMention } from 'discord.js';
import { awaitsApproval, isWithheld } from '../../jobs/transitions.js';
import { labelsOf } from '../views/progress.js';
import { type View, text } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';
import { jobChoices, jobIdIn, jobOption } from './job-option.js';

export const approve: Command = {
  adminOnly: true,
  public: true,
  definition: define('approve', 'Admins: let a job that waits for approval run').addStringOption(jobOption),
  run: (options, context) => approveJob(jobIdIn(options), context),
  suggest: (options, { queue }) => jobChoices(options, queue.open().filter(awaitsApproval)),
};

export const approveButton: Button = {
  name: 'approve',
  adminOnly: true,
  public: true,
  run: ([jobId], _, context) => approveJob(Number(jobId), context),
};

async function approveJob(jobId: number, { queue, actor }: Context): Promise<View> {
  await queue.approve(jobId, actor.id);
  return text(`✅ ${userMention(actor.id)} approved job ${jobId}.`);
}

export const declineButton: Button = {
  name: 'decline',
  adminOnly: true,
  async run([jobId], _, { queue, actor }) {
    const job = await queue.decline(Number(jobId), actor.id);
    return text(`Job ${job.id} is declined, and refunded.`);
  },
};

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
      (job) => job.finishedAt !== undefined && job.variants.some(({ result, findings }) => !result && !findings),
    );
    return jobChoices(options, unpublished.filter((job) => !retried.has(job.id)).reverse());
  },
};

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
