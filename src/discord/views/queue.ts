import { userMention } from 'discord.js';
import type { Activity } from '../../jobs/activity.js';
import type { Job, QueueState } from '../../store/schemas.js';
import { plural } from '../../support/format.js';
import { channelLinkOf } from './admission.js';
import { ago, dotted, plain, publicName } from './markup.js';
import { doingOf, formatOf, labelsOf, pauseLine } from './progress.js';
import { type Field, type View, embed } from './view.js';

export function queueView(
  jobs: Job[],
  pause: QueueState['pause'],
  activity: Activity,
  waits: ReadonlyMap<number, number>,
  fields: Field[] = [],
): View {
  const waiting = jobs.filter((job) => job.startedAt === undefined);
  const lines = jobs.map((job) => {
    const position = waiting.includes(job) ? `**${waiting.indexOf(job) + 1}.**` : '⚙️';
    const waitMs = pause ? undefined : waits.get(job.id);
    const start = waitMs !== undefined && (waitMs < 30_000 ? 'starts shortly' : `starts ${ago(Date.now() + waitMs)}`);
    return [
      `${position} **${plain(publicName(job.source))}** ${formatOf(job)} ${labelsOf(job.variants)}`,
      dotted(`Job ${job.id}`, userMention(job.memberId), activityOf(job, activity) ?? start, channelLinkOf(job)),
    ].join('\n');
  });
  return {
    embeds: [
      embed({
        title: 'Queue',
        lines: [pauseLine(pause), ...(jobs.length > 0 ? lines : ['Nothing is queued. Start something with /quant.'])],
        fields,
        footer: `${plural(jobs.length - waiting.length, 'job')} under way, ${waiting.length} waiting`,
      }),
    ],
  };
}

/** Such as `quantizing 4.00bpw, 43%`. */
export function activityOf(job: Job, activity: Activity): string | undefined {
  const label = job.variants.findLast((variant) => variant.status === 'running' && (variant.attempt ?? !variant.worker))
    ?.recipe.label;
  if (label === undefined) return undefined;
  const { stage, progress } = activity.of(job.id, label) ?? {};
  return `${doingOf(stage)} ${label}${progress ? `, ${Math.floor(progress.fraction * 100)}%` : ''}`;
}
