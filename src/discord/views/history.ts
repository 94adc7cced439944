import { userMention } from 'discord.js';
import type { History } from '../../operations/show-history.js';
import { plural } from '../../support/format.js';
import { ago, dotted, plain, publicName } from './markup.js';
import { pagerOf } from './pages.js';
import { type View, embed, rows } from './view.js';

export function historyView({ memberId, jobs, total, page }: History): View {
  const fields = jobs.map(({ id, modelId, work, items, finishedAt, createdAt }) => ({
    name: `Job ${id}: ${plain(modelId ?? publicName(modelId))}`,
    lines: [
      dotted(work, ago(finishedAt ?? createdAt)),
      ...items.map(({ label, status, location }) =>
        location === undefined ? `${label} ${status}` : `[${label}](${location})`,
      ),
    ],
  }));
  const summary = `${userMention(memberId)} has ${plural(total, 'finished job')}.`;
  const pager = pagerOf(page, `history:${memberId}`);
  return {
    embeds: [embed({ title: 'History', lines: [summary], fields, footer: pager.label })],
    components: rows(pager.buttons),
  };
}
