import { userMention } from 'discord.js';
import { bumpJob } from '../../operations/bump-job.js';
import { decideJob } from '../../operations/decide-job.js';
import { retryJob } from '../../operations/retry-job.js';
import { itemsOf } from '../../pipeline/plan.js';
import { labelsOf } from '../views/progress.js';
import { type View, text } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';
import { jobChoices, jobIdIn, jobOption } from './job-option.js';

export const approve: Command = {
  forAdmins: true,
  public: true,
  definition: define('approve', 'Admins: let a job that waits for approval run').addStringOption(jobOption),
  run: (options, context) => approveJob(jobIdIn(options), context),
  suggest: jobChoices('approve'),
};

export const approveButton: Button = {
  name: 'approve',
  forAdmins: true,
  public: true,
  run: ([jobId], _, context) => approveJob(Number(jobId), context),
};

async function approveJob(jobId: number, { services, actor }: Context): Promise<View> {
  await decideJob(services, actor, { jobId, approves: true });
  return text(`✅ ${userMention(actor.id)} approved job ${jobId}.`);
}

export const declineButton: Button = {
  name: 'decline',
  forAdmins: true,
  async run([jobId], _, { services, actor }) {
    const job = await decideJob(services, actor, { jobId: Number(jobId), approves: false });
    return text(`Job ${job.id} is declined, and refunded.`);
  },
};

export const bump: Command = {
  forAdmins: true,
  definition: define('bump', 'Admins: move a waiting job to the front').addStringOption(jobOption),
  async run(options, { services, actor }) {
    const job = await bumpJob(services, actor, { jobId: jobIdIn(options) });
    return text(`Job ${job.id} is now first in the queue.`);
  },
  suggest: jobChoices('bump'),
};

export const retry: Command = {
  forAdmins: true,
  definition: define('retry', 'Admins: try again, free, whatever a job did not publish').addStringOption(jobOption),
  async run(options, { services, actor }) {
    const job = await retryJob(services, actor, { jobId: jobIdIn(options) });
    return text(`Job ${job.id} is queued to retry ${labelsOf(itemsOf(job))}, free. It reuses any work that was kept.`);
  },
  suggest: jobChoices('retry'),
};

export const release: Command = {
  forAdmins: true,
  definition: define('release', "Admins: publish a job's withheld variants anyway, with a warning").addStringOption(
    jobOption,
  ),
  run: (options, context) => releaseJob(jobIdIn(options), context),
  suggest: jobChoices('release'),
};

export const releaseButton: Button = {
  name: 'release',
  forAdmins: true,
  run: ([jobId], _, context) => releaseJob(Number(jobId), context),
};

async function releaseJob(jobId: number, { services, actor }: Context): Promise<View> {
  const job = await retryJob(services, actor, { jobId, release: true });
  return text(`Job ${job.id} is queued to publish ${labelsOf(itemsOf(job))}, free, with a warning on the card.`);
}
