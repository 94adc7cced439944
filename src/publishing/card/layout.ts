import type { Layout } from '../../formats/layout.js';
import { formatKlWithError } from '../../formats/measurement.js';
import { escaped, table } from '../../support/markdown.js';
import type { Named } from './family.js';

/** A file with less than this share of the stock mix's speed says so. */
const MARKEDLY_SLOWER = 0.9;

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

function verdictOf({ kind, heldOut, relativeSpeed = 1 }: Layout): string {
  const lead = kind === 'measured' ? 'A measured layout.' : 'The stock mix, which the measured layout did not beat.';
  const slower = `On a CPU, expect it to generate about ${5 * Math.round(20 * (1 - relativeSpeed))}% more slowly than the stock mix.`;
  return [lead, comparisonOf(heldOut), relativeSpeed < MARKEDLY_SLOWER && slower].filter(Boolean).join(' ');
}

function comparisonOf(heldOut: Layout['heldOut']): string | undefined {
  const { measuredKl, measuredKlError, stockKl, stockKlError } = heldOut;
  if (measuredKl === undefined || stockKl === undefined) return undefined;
  // Earlier releases did not record the error of the paired difference.
  const error = heldOut.differenceError ?? Math.hypot(measuredKlError ?? 0, stockKlError ?? 0);
  const tie = Math.abs(measuredKl - stockKl) > error ? '' : ', a difference within the error';
  const measured = formatKlWithError({ kl: measuredKl, klError: measuredKlError });
  const stock = formatKlWithError({ kl: stockKl, klError: stockKlError });
  return `On calibration text that the search did not use, the measured layout's KL is ${measured} and the stock mix's ${stock}${tie}.`;
}
