import { ButtonStyle } from 'discord.js';
import { isOpen } from '../../jobs/transitions.js';
import { cancelJob } from '../../operations/cancel-job.js';
import { type JobId, nameOfJob, titleOfJob } from '../../store/job.js';
import { labelsOf } from '../views/progress.js';
import { type View, button, rows, text } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';
import { jobChoices, jobIdIn, jobIdOf, jobOption } from './job-option.js';

export const cancel: Command = {
  definition: define('cancel', 'Cancel your job. It asks first if that forfeits any EXP')
    .addStringOption(jobOption)
    .addStringOption((it) =>
      it.setName('reason').setDescription("Admins: shown in the job's thread").setMaxLength(200),
    ),
  run: (options, context) =>
    answer(jobIdIn(options), { maxForfeit: 0, reason: options.getString('reason') ?? undefined }, context),
  suggest: jobChoices('cancel'),
};

/** Its second argument is the forfeit that the member has agreed to. */
export const cancelButton: Button = {
  name: 'cancel',
  replacesMessage: true,
  run: ([jobId = '', agreed = 0], _, context) => answer(jobIdOf(jobId), { maxForfeit: Number(agreed) }, context),
};

async function answer(
  jobId: JobId,
  terms: { maxForfeit: number; reason?: string },
  { services, actor }: Context,
): Promise<View> {
  const outcome = await cancelJob(services, actor, { jobId, ...terms });
  const { forfeit } = outcome;
  if (outcome.status === 'needs consent') {
    return {
      ...text(
        `Cancelling ${nameOfJob(jobId)} now forfeits ${forfeit} EXP, for the work that has begun. It goes on unless you confirm.`,
      ),
      components: rows([button(`Cancel and forfeit ${forfeit} EXP`, `cancel:${jobId}:${forfeit}`, ButtonStyle.Danger)]),
    };
  }
  const { items, uploads } = outcome;
  const late = uploads.filter(({ result }) => result);
  return text(
    late.length > 0 && `The cancel came too late for ${labelsOf(late)}, which is published.`,
    items.some(({ result }) => !result) && `${titleOfJob(jobId)} is cancelled.`,
    uploads.some(isOpen) && 'An upload was being completed, so it may still be published.',
    forfeit > 0
      ? `The ${forfeit} EXP for the work that had begun is forfeited. Any other unpublished variant is refunded.`
      : 'Every variant that was not published is refunded.',
  );
}
