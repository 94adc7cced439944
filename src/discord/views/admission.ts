import { channelMention } from 'discord.js';
import type { Admission } from '../../jobs/admission.js';
import type { Standstill } from '../../jobs/standstill.js';
import { awaitsApproval } from '../../jobs/transitions.js';
import type { Plan } from '../../pipeline/plan.js';
import type { Job } from '../../store/schemas.js';
import { plural } from '../../support/format.js';
import { ago, notice, plain } from './markup.js';
import { formatOf, labelsOf, standstillLine } from './progress.js';
import { costOf } from './result.js';
import { type Line, type View, text } from './view.js';

interface AdmissionState extends Admission {
  plan: Plan;
  /** The options that the member left out, and that were chosen for them. */
  chosen: string[];
  balance: number;
  standstill: Standstill | undefined;
  jobsAhead: number;
  waitMs: number | undefined;
  jobById: (id: number) => Job | undefined;
}

export function admissionView(state: AdmissionState): View {
  const { plan, job, joined, balance, jobById } = state;
  const queued = job?.variants.filter((variant) => !variant.result) ?? [];
  return text(
    job &&
      `Job ${job.id} is queued: **${plain(plan.source.id)}**, ${labelsOf(queued)}. Follow it in ${channelLinkOf(jobById(job.id) ?? job)}.`,
    job && `It costs ${costOf(job)} EXP, which leaves you ${balance}. ${placeOf(job, state)}`,
    job && standstillLine(state.standstill),
    ...plan.variants.map(
      ({ recipe, result }) => result && `📦 ${recipe.label} is already published, so it is free: <${result.location}>`,
    ),
    ...joined.map(({ label, jobId }) => {
      const maker = jobById(jobId);
      return `👀 ${label} is already being made in job ${jobId}${maker ? `, ${channelLinkOf(maker)}` : ''}. You will be pinged too, free.`;
    }),
    choiceLine(state),
    !job && plan.prompt !== undefined && 'Your prompt is not run, as only a new variant answers one.',
    ...(job ? plan.warnings.map((warning) => `⚠️ ${notice(warning)}`) : []),
  );
}

export function channelLinkOf(job: Job): string {
  return channelMention(job.display.channelId ?? job.channel.id);
}

export function startOf(waitMs: number): string {
  return waitMs < 30_000 ? 'starts shortly' : `starts ${ago(Date.now() + waitMs)}`;
}

function placeOf(job: Job, { jobsAhead, waitMs }: AdmissionState): string {
  if (awaitsApproval(job))
    return `It waits for an admin's approval, and is refunded on a no. ${job.approval?.reason ?? ''}`;
  const place =
    jobsAhead === 0 ? 'first in the queue' : `number ${jobsAhead + 1} in the queue, behind ${plural(jobsAhead, 'job')}`;
  return `It is ${place}${waitMs === undefined ? '. Its start time is not known yet' : `, and ${startOf(waitMs)}`}.`;
}

function choiceLine({ plan, chosen }: AdmissionState): Line {
  const choices = [
    chosen.includes('format') && `${formatOf(plan)} as the format`,
    chosen.includes('bpw') && `${labelsOf(plan.variants)} as a good bitrate for a model of this size`,
  ].filter(Boolean);
  return choices.length > 0 && `I chose ${choices.join(', and ')}. /estimate shows the other choices.`;
}
