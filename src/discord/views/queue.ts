import { channelMention, userMention } from 'discord.js';
import type { QueueOverview } from '../../operations/show-queue.js';
import { titleOfJob } from '../../store/job.js';
import { plural, truncate } from '../../support/format.js';
import { pageOf } from '../../support/page.js';
import { startOf } from './admission.js';
import { dotted, plain, publicName } from './markup.js';
import { pagerOf } from './pages.js';
import { standstillLine } from './progress.js';
import { type View, embed, rows } from './view.js';
import { workerFields } from './workers.js';

const PAGE_SIZE = 10;

export function queueView({ jobs, standstill, fleet }: QueueOverview, wantedPage = 0): View {
  const waiting = jobs.filter((job) => job.startedAt === undefined);
  const page = pageOf(wantedPage, jobs.length, PAGE_SIZE);
  const pager = pagerOf(page, 'queue-page');
  const lines = jobs.slice(page.start, page.start + page.size).map((job) => {
    const position = waiting.includes(job) ? `**${waiting.indexOf(job) + 1}.**` : '⚙️';
    const { waitMs, channelId } = job;
    const start = job.awaitsApproval ? 'waits for approval' : waitMs !== undefined && startOf(waitMs);
    const labels = truncate(job.items.map(({ label }) => label).join(', '), 100);
    return [
      `${position} **${plain(truncate(publicName(job.modelId), 60))}** ${job.work} ${labels}`,
      dotted(
        titleOfJob(job.id),
        userMention(job.memberId),
        job.activity ?? start,
        channelId && channelMention(channelId),
      ),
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
        fields: workerFields(fleet),
        footer: dotted(
          pager.label,
          `${plural(jobs.length - waiting.length, 'job')} under way, ${waiting.length} waiting`,
        ),
      }),
    ],
    components: rows(pager.buttons),
  };
}
