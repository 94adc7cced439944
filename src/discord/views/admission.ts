import { channelMention } from 'discord.js';
import type { Admission } from '../../jobs/admission.js';
import type { Plan } from '../../pipeline/plan.js';
import type { Job, QueueState } from '../../store/schemas.js';
import { plain } from './markup.js';
import { labelsOf, pauseLine } from './progress.js';
import { costOf } from './result.js';
import { type View, text } from './view.js';

interface AdmissionState extends Admission {
  plan: Plan;
  balance: number;
  pause: QueueState['pause'];
  jobById: (id: number) => Job | undefined;
}

export function admissionView({ plan, job, joined, balance, pause, jobById }: AdmissionState): View {
  const queued = job?.variants.filter((variant) => !variant.result) ?? [];
  return text(
    job &&
      `Job ${job.id} is queued: **${plain(plan.source.id)}**, ${labelsOf(queued)}. Follow it in ${channelLinkOf(jobById(job.id) ?? job)}.`,
    job && `It costs ${costOf(job)} EXP, which leaves you ${balance}.`,
    job && pauseLine(pause),
    ...plan.variants.map(
      ({ recipe, result }) => result && `📦 ${recipe.label} is already published, so it is free: <${result.location}>`,
    ),
    ...joined.map(({ label, jobId }) => {
      const maker = jobById(jobId);
      return `👀 ${label} is already being made in job ${jobId}${maker ? `, ${channelLinkOf(maker)}` : ''}. You will be pinged too, free.`;
    }),
    !job && plan.prompt !== undefined && 'Your prompt is not run, as only a new variant answers one.',
    ...(job ? plan.warnings.map((warning) => `⚠️ ${plain(warning)}`) : []),
  );
}

export function channelLinkOf(job: Job): string {
  return channelMention(job.display.channelId ?? job.channel.id);
}
