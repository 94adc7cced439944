import { titleOf } from '../../formats/index.js';
import type { Activity } from '../../jobs/activity.js';
import { isOutdone, isWithheld } from '../../jobs/transitions.js';
import { stageNamed } from '../../pipeline/pipeline.js';
import { type Plan, type PlannedErrand, type PlannedVariant, formatOf, itemsOf, labelOf } from '../../pipeline/plan.js';
import type { Item, Job } from '../../store/job.js';
import { sentences } from '../../support/errors.js';

/** What a list shows of a job. Of a private model it has no name and no link, unless it is for an admin alone. */
export interface JobSummary extends Pick<Job, 'id' | 'memberId' | 'startedAt' | 'createdAt' | 'finishedAt'> {
  modelId: string | undefined;
  /** The format's name, followed by `comparison` or a trial's activity where the job makes no quants. */
  work: string;
  items: { label: string; status: string; location?: string }[];
  channelId: string | undefined;
}

export function summaryOf(job: Job, { showsPrivate }: { showsPrivate: boolean }): JobSummary {
  const { id, memberId, startedAt, createdAt, finishedAt, source } = job;
  const isShown = showsPrivate || !source.private;
  return {
    ...{ id, memberId, startedAt, createdAt, finishedAt },
    modelId: isShown ? source.id : undefined,
    work: workOf(job),
    items: itemsOf(job).map((it) => ({
      label: labelOf(it),
      status: statusOf(it),
      location: isShown ? it.result?.location : undefined,
    })),
    channelId: job.display.channelId ?? job.channel?.id,
  };
}

/** The format's name, and what is done with it unless that is quantizing. */
export function workOf(plan: Plan): string {
  if (plan.kind === 'refresh') return 'refresh';
  const [first] = itemsOf<PlannedVariant, PlannedErrand>(plan);
  const activity = plan.kind === 'trial' ? plan.activity : plan.kind === 'compare' && 'comparison';
  return sentences(first && titleOf(formatOf(first)), activity);
}

export function statusOf(item: Item): string {
  if (isWithheld(item)) return 'withheld';
  if (isOutdone(item)) return 'not replaced';
  if (item.status === 'waiting' && item.isUploading) return 'made, and waiting to be published';
  return item.status === 'existing' ? 'already published' : item.status;
}

/** Such as `quantizing 4.00bpw, 43%`. */
export function activityOf(job: Job, activity: Activity): string | undefined {
  const running = itemsOf(job).findLast((it) => it.status === 'running' && (it.attempt ?? !it.worker));
  if (!running) return undefined;
  const { stage, progress } = activity.of(job.id, labelOf(running)) ?? {};
  return `${doingOf(stage)} ${labelOf(running)}${progress ? `, ${Math.floor(progress.fraction * 100)}%` : ''}`;
}

export function doingOf(stage: string | undefined): string {
  return stageNamed(stage)?.doing ?? 'starting';
}
