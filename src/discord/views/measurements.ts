import {
  describeText,
  formatP99,
  formatPerplexity,
  formatTop1,
  groupComparable,
  measuredOf,
} from '../../formats/measurement.js';
import type { Replies } from '../../formats/replies/figures.js';
import { similarityTable } from '../../formats/similarity.js';
import type { Point } from '../../publishing/card/family.js';
import type { QuantizeJob } from '../../store/job.js';
import { formatKl, truncate } from '../../support/format.js';
import { plain } from './markup.js';
import { type Field, type Line, type View, embed } from './view.js';

const PHONE_COLUMNS = 32;
/** A phone stacks the replies, and longer ones would bury the result. */
const SHOWN_REPLY_LENGTH = 320;

const CHAT = {
  none: 'The source has no chat template.',
  lost: undefined,
  chat: 'Chat template kept; no tool calls.',
  tools: 'Chat template kept, with tool calls.',
};

/** The variants whose figures can be compared, the largest such group first. */
export function comparableGroups({ variants }: QuantizeJob): Point[][] {
  const points = variants.flatMap(({ recipe, result }) => {
    const scores = measuredOf(result);
    return result && scores ? [{ name: recipe.label, recipe, bytes: result.bytes, scores }] : [];
  });
  return groupComparable(points, (point) => point.scores);
}

/** Makes one table for each evaluation text. */
export function qualityFields(job: QuantizeJob): Field[] {
  return comparableGroups(job).flatMap((points) => {
    const first = points[0]?.scores;
    if (!first) return [];
    const table = align([
      ['Quant', 'KL', '±', 'PPL', 'Top-1'],
      ['source', '', '', formatPerplexity(first.sourcePerplexity), ''],
      ...points.map(({ name, scores: it }) => [
        name,
        formatKl(it.kl),
        it.klError === undefined || it.kl <= 0 ? '' : `${Math.ceil((100 * it.klError) / it.kl)}%`,
        formatPerplexity(it.perplexity),
        formatTop1(it.top1),
      ]),
    ]);
    // As a column, this would make the table too wide for a phone.
    const tails = points.flatMap(({ name, scores }) =>
      scores.klP99 === undefined ? [] : `${plain(name)} ${formatP99(scores)}`,
    );
    const legend = `On ${plain(describeText(first))}. Lower KL is better, and a difference within ± is a tie.`;
    const tail = tails.length > 0 && `KL's 99th percentile: ${tails.join(', ')}.`;
    return [{ name: 'Quality', lines: [`\`\`\`\n${table}\n\`\`\``, legend, tail] }];
  });
}

/** How each variant of a chat model does on its source's replies. */
export function repliesField({ variants }: QuantizeJob): Field {
  const rows = variants.flatMap(({ recipe, result }) => {
    const it = measuredOf(result)?.replies;
    return it ? { label: recipe.label, ...it } : [];
  });
  const [first] = rows;
  // The pick has these figures in a sentence.
  if (!first || rows.length === 1) return { name: 'In chat', lines: [] };
  const cellsOf = ({ loops, toolCalls }: Replies, who: 'source' | 'variant'): string[] =>
    [loops, ...(toolCalls ? [toolCalls] : [])].map((it) => `${Math.round(it[who] * it.replies)}/${it.replies}`);
  const table = align([
    ['Quant', 'KL', 'Same', 'Loop', ...(first.toolCalls ? ['Tool'] : [])],
    ['source', '', '', ...cellsOf(first, 'source')],
    ...rows.map((it) => [it.label, formatKl(it.kl), `${Math.round(100 * it.sameShare)}%`, ...cellsOf(it, 'variant')]),
  ]);
  const legend = `On the source's replies to ${first.prompts} prompts. Same: it begins as the source does. Loop: it does not stop.${first.toolCalls ? ' Tool: it calls the right one.' : ''}`;
  return { name: 'In chat', lines: [`\`\`\`\n${table}\n\`\`\``, legend] };
}

/** The table of an embedding model or a reranker. */
export function similarityField({ variants }: QuantizeJob): Field {
  const found = similarityTable(variants.map(({ recipe, result }) => ({ ...result, label: recipe.label })));
  return { name: 'Quality', lines: found ? [`\`\`\`\n${align(found.rows)}\n\`\`\``, plain(found.legend)] : [] };
}

export function chatLine({ variants }: QuantizeJob): Line {
  const [only, ...others] = new Set(variants.flatMap(({ result }) => result?.chat ?? []));
  return only !== undefined && others.length === 0 && CHAT[only];
}

export function repliesView({ prompt, variants }: QuantizeJob): View | undefined {
  if (prompt === undefined || !variants.some((variant) => variant.reply !== undefined)) return undefined;
  const fields = variants
    .filter((variant) => variant.result)
    .map(({ recipe, reply }) => ({
      name: recipe.label,
      lines: reply === undefined ? ['*Not run: it was already published.*'] : linesOf(reply),
      inline: true,
    }));
  return { embeds: [embed({ title: 'Replies', lines: [`> ${plain(truncate(prompt, 300))}`], fields })] };
}

function linesOf(reply: string): string[] {
  const lines = truncate(reply, SHOWN_REPLY_LENGTH)
    .replace(/ \S{0,20}…$/, ' …')
    .split('\n')
    .map(plain)
    .filter(Boolean);
  return lines.length > 0 ? lines : ['*It said nothing.*'];
}

function align(rows: string[][]): string {
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widthOf(0)) : cell.padStart(widthOf(column));
  const cells = rows.map((row) => row.map(pad));
  const separator = (cells[0]?.join('  ').length ?? 0) <= PHONE_COLUMNS ? '  ' : ' ';
  return cells.map((row) => row.join(separator).trimEnd()).join('\n');
}
