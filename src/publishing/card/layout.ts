import type { Layout } from '../../formats/layout.js';
import { formatKlWithError, isClearlyCloser } from '../../formats/measurement.js';
import { escaped, table } from '../../support/markdown.js';
import type { Named } from './family.js';

/** One table of the types that each kind of tensor has in each variant, and how each layout was chosen. */
export function layoutText(own: Named[]): string {
  const laidOut = own.flatMap(({ name, layout }) => (layout ? [{ name: escaped(name), layout }] : []));
  if (laidOut.length === 0) return '';
  const kinds = [...new Set(laidOut.flatMap(({ layout }) => Object.keys(layout.tensors).map(kindOf)))];
  const rows = kinds.map((kind) => [escaped(kind), ...laidOut.map(({ layout }) => escaped(typesOf(kind, layout)))]);
  const verdicts = laidOut.map(({ name, layout }) => `- **${name}:** ${escaped(verdictOf(layout))}`);
  return [verdicts.join('\n'), table(['Tensors', ...laidOut.map(({ name }) => name)], rows)].join('\n\n');
}

/** A tensor's name without its layer. */
function kindOf(name: string): string {
  return name.replace(/^.*\.\d+\./, '').replace(/\.weight$/, '');
}

function typesOf(kind: string, { tensors }: Layout): string {
  const types = Object.entries(tensors).flatMap(([name, type]) => (kindOf(name) === kind ? [type] : []));
  const counts = [...new Set(types)].map((type) => ({ type, count: types.filter((it) => it === type).length }));
  const named = counts.sort((a, b) => b.count - a.count).map(({ type, count }) => `${count} ${type}`);
  return counts.length === 1 ? types.slice(0, 1).join() : named.join(', ');
}

function verdictOf({ kind, heldOut }: Layout): string {
  const { measuredKl, measuredKlError, stockKl, stockKlError } = heldOut;
  const lead = kind === 'measured' ? 'A measured layout.' : 'The stock mix, which the measured layout did not beat.';
  if (measuredKl === undefined || stockKl === undefined) return lead;
  const [measured, stock] = [
    { kl: measuredKl, klError: measuredKlError },
    { kl: stockKl, klError: stockKlError },
  ];
  const isTie = !isClearlyCloser(measured, stock) && !isClearlyCloser(stock, measured);
  return `${lead} On calibration text that the search did not use, the measured layout's KL is ${formatKlWithError(measured)} and the stock mix's ${formatKlWithError(stock)}${isTie ? ', a difference within the error' : ''}.`;
}
