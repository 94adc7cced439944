import { ButtonStyle } from 'discord.js';
import { isOpen } from '../../jobs/transitions.js';
import type { Job } from '../../store/schemas.js';
import { sum } from '../../support/format.js';
import { labelsOf } from '../views/progress.js';
import { type View, button, rows, text } from '../views/view.js';
import { until } from '../waits.js';
import { type Button, type Command, type Context, define } from './command.js';
import { jobChoices, jobIdIn, jobOption } from './job-option.js';

/** How long the answer waits to see whether a commit that was under way has landed. */
const COMMIT_WAIT_MS = 10_000;

export const cancel: Command = {
  definition: define('cancel', 'Cancel your job. It asks first if that forfeits any EXP')
    .addStringOption(jobOption)
    .addStringOption((it) =>
      it.setName('reason').setDescription("Admins: shown in the job's thread").setMaxLength(200),
    ),
  run(options, context) {
    const reason = (context.actor.isAdmin && options.getString('reason')?.trim()) || undefined;
    return cancelJob(jobIdIn(options), { maxForfeit: 0, reason }, context);
  },
  suggest: (options, { queue, actor }) =>
    jobChoices(
      options,
      queue.open().filter((job) => job.cancelledBy === undefined && (actor.isAdmin || job.memberId === actor.id)),
    ),
};

/** Its second argument is the forfeit that the member has agreed to. */
export const cancelButton: Button = {
  name: 'cancel',
  replacesMessage: true,
  run: ([jobId, agreed = 0], _, context) => cancelJob(Number(jobId), { maxForfeit: Number(agreed) }, context),
};

async function cancelJob(
  jobId: number,
  terms: { maxForfeit: number; reason?: string },
  { queue, store, actor }: Context,
): Promise<View> {
  const { job, forfeit } = await queue.cancel(jobId, actor, terms);
  if (job.cancelledBy === undefined) {
    return {
      ...text(
        `Cancelling job ${jobId} now forfeits ${forfeit} EXP, for the work that has begun. It goes on unless you confirm.`,
      ),
      components: rows([button(`Cancel and forfeit ${forfeit} EXP`, `cancel:${jobId}:${forfeit}`, ButtonStyle.Danger)]),
    };
  }
  const uploading = job.variants.filter((it) => isOpen(it) && it.isUploading).map(({ recipe }) => recipe.label);
  const now = (): Job['variants'] => (store.recentJobs().find(({ id }) => id === jobId) ?? job).variants;
  const uploads = (): Job['variants'] => now().filter(({ recipe }) => uploading.includes(recipe.label));
  await until(queue, () => !uploads().some(isOpen), COMMIT_WAIT_MS);

  const late = uploads().filter(({ result }) => result);
  const lost = sum(now().map(({ forfeited, result, price }) => (forfeited && !result ? price : 0)));
  return text(
    late.length > 0 && `The cancel came too late for ${labelsOf(late)}, which is published.`,
    now().some(({ result }) => !result) && `Job ${jobId} is cancelled.`,
    uploads().some(isOpen) && 'An upload was being completed, so it may still be published.',
    lost > 0
      ? `The ${lost} EXP for the work that had begun is forfeited. Any other unpublished variant is refunded.`
      : 'Every variant that was not published is refunded.',
  );
}
