import { sum } from '../../support/format.js';
import { type View, text } from '../views/view.js';
import { type Command, type Context, define } from './command.js';
import { jobIdIn, jobOption } from './job-option.js';

export const cancel: Command = {
  definition: define(
    'cancel',
    'Cancel your job. Only a variant that is being quantized is not refunded',
  ).addStringOption(jobOption),
  run: (options, context) => cancelJob(jobIdIn(options), context),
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
