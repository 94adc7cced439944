import { userMention } from 'discord.js';
import type { Activity } from '../../jobs/activity.js';
import type { Standstill } from '../../jobs/standstill.js';
import { awaitsApproval } from '../../jobs/transitions.js';
import type { Job } from '../../store/schemas.js';
import { plural, truncate } from '../../support/format.js';
import { channelLinkOf, startOf } from './admission.js';
import { dotted, plain, publicName } from './markup.js';
import { pageOf } from './pages.js';
import { doingOf, formatOf, labelsOf, standstillLine } from './progress.js';
import { type Field, type View, embed, rows } from './view.js';

const PAGE_SIZE = 10;

interface QueueOverview {
  jobs: Job[];
  standstill: Standstill | undefined;
  activity: Activity;
  waits: ReadonlyMap<number, number>;
  fields?: Field[];
}

export function queueView({ jobs, standstill, activity, waits, fields }: QueueOverview, wantedPage = 0): View {
  const waiting = jobs.filter((job) => job.startedAt === undefined);
  const page = pageOf(wantedPage, jobs.length, PAGE_SIZE, 'queue-page');
  const lines = jobs.slice(page.start, page.start + page.size).map((job) => {
    const position = waiting.includes(job) ? `**${waiting.indexOf(job) + 1}.**` : '⚙️';
    const waitMs = waits.get(job.id);
    const start = awaitsApproval(job) ? 'waits for approval' : waitMs !== undefined && startOf(waitMs);
    return [
      `${position} **${plain(truncate(publicName(job.source), 60))}** ${formatOf(job)} ${truncate(labelsOf(job.variants), 100)}`,
      dotted(`Job ${job.id}`, userMention(job.memberId), activityOf(job, activity) ?? start, channelLinkOf(job)),
    ].join('\n');
  });
  return {
    embeds: [
      embed({
        title: 'Queue',
        lines: [
          standstillLine(standstill),
          ...(jobs.length > 0 ? lines : ['Nothing is queued. Start something with /quant.']),
        ],
        fields,
        footer: dotted(
          page.label,
          `${plural(jobs.length - waiting.length, 'job')} under way, ${waiting.length} waiting`,
        ),
      }),
    ],
    components: rows(page.buttons),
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
