import { userMention } from 'discord.js';
import type { Job } from '../../store/schemas.js';
import { plural } from '../../support/format.js';
import { ago, dotted, plain, publicName } from './markup.js';
import type { Page } from './pages.js';
import { formatOf, statusOf } from './progress.js';
import { type View, embed, rows } from './view.js';

interface History {
  memberId: string;
  /** The jobs on this page, newest first. */
  jobs: Job[];
  total: number;
  page: Page;
  showPrivate: boolean;
}

export function historyView({ memberId, jobs, total, page, showPrivate }: History): View {
  const fields = jobs.map((job) => {
    const hidden = job.source.private && !showPrivate;
    const variants = job.variants.map((variant) => {
      const { recipe, result } = variant;
      if (!result) return `${recipe.label} ${statusOf(variant)}`;
      return hidden ? recipe.label : `[${recipe.label}](${result.location})`;
    });
    return {
      name: `Job ${job.id}: ${plain(hidden ? publicName(job.source) : job.source.id)}`,
      lines: [dotted(formatOf(job), ago(job.finishedAt ?? job.createdAt)), ...variants],
    };
  });
  const summary = `${userMention(memberId)} has ${plural(total, 'finished job')}.`;
  return {
    embeds: [embed({ title: 'History', lines: [summary], fields, footer: page.label })],
    components: rows(page.buttons),
  };
}
