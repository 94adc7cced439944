import type { Watch } from '../../store/watches.js';
import { formatDuration, plural, truncate } from '../../support/format.js';
import { pageOf } from '../../support/page.js';
import { dotted, plain } from './markup.js';
import { pagerOf } from './pages.js';
import { type View, embed, rows, text } from './view.js';

const PAGE_SIZE = 15;

export function watchAddedView(watch: Watch, intervalSeconds: number): View {
  const count = Object.keys(watch.seen).length;
  const now =
    count === 0
      ? `Nothing is there yet, so check the spelling if you expected something.`
      : watch.kind === 'owner'
        ? `It has ${plural(count, 'model')} now. What is there already is not ordered.`
        : 'It is not ordered as it is now.';
  return text(
    `Watching ${lineOf(watch)}`,
    now,
    `New models are ordered, free, once they have stood for ${formatDuration(1000 * intervalSeconds)}, and changed ones are refreshed. The jobs report here.`,
  );
}

export function watchesView(watches: readonly Watch[], wanted: number): View {
  const page = pageOf(wanted, watches.length, PAGE_SIZE);
  const lines = watches.slice(page.start, page.start + page.size).map(lineOf);
  const pager = pagerOf(page, 'watches');
  return {
    embeds: [
      embed({ title: 'Watches', lines: lines.length > 0 ? lines : ['Nothing is watched.'], footer: pager.label }),
    ],
    components: rows(pager.buttons),
  };
}

function lineOf({ id, request, maxBillions, pattern, pending }: Watch): string {
  const refused = Object.values(pending).filter(({ reported }) => reported !== undefined).length;
  const options = Object.entries(request).map(([name, value]) => `${name}:${String(value)}`);
  const terms = dotted(maxBillions !== undefined && `up to ${maxBillions}B`, pattern, options.join(' '));
  return dotted(`**${plain(id)}**`, plain(truncate(terms, 120)), refused > 0 && `${refused} refused`);
}
