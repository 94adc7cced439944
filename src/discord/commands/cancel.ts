import { sum } from '../../support/format.js';
import { type View, text } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';
import { jobChoices, jobIdIn, jobOption } from './job-option.js';

export const cancel: Command = {
  definition: define(
    'cancel',
    'Cancel your job. Only a variant that is being quantized is not refunded',
  ).addStringOption(jobOption),
  run: (options, context) => cancelJob(jobIdIn(options), context),
  suggest: (options, { queue, actor }) =>
    jobChoices(
      options,
      queue.open().filter((job) => job.cancelledBy === undefined && (actor.isAdmin || job.memberId === actor.id)),
    ),
};

export const cancelButton: Button = {
  name: 'cancel',
  run: ([jobId], _, context) => cancelJob(Number(jobId), context),
};

async function cancelJob(jobId: number, { queue, actor }: Context): Promise<View> {
  const job = await queue.cancel(jobId, actor);
  const forfeited = sum(job.variants.filter((variant) => variant.forfeited).map((variant) => variant.price));
  return text(
    `Job ${job.id} is cancelled.`,
    forfeited > 0
      ? `The ${forfeited} EXP for the variant being quantized is forfeited. Any other unpublished variant is refunded.`
      : 'Every variant that was not published is refunded.',
  );
}
