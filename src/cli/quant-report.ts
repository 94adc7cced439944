import { stripVTControlCharacters } from 'node:util';
import {
  describeText,
  formatKlWithError,
  formatP99,
  formatPerplexity,
  formatTop1,
  groupComparable,
  measuredOf,
} from '../formats/measurement.js';
import { describeReplies } from '../formats/replies/describe.js';
import { similarityTable } from '../formats/similarity.js';
import { type Outcome, WITHHELD } from '../pipeline/order.js';
import type { QuantizePlan } from '../pipeline/plan.js';
import { NOT_BETTER } from '../publishing/publish.js';
import type { Result } from '../publishing/result.js';
import { sentences, textForOperators } from '../support/errors.js';
import { formatBytes } from '../support/format.js';
import { type Report, columns } from './output.js';
import { type PlanJson, flagLines } from './plan-report.js';

export type Ended = Exclude<Outcome, { status: 'interrupted' | 'done' }> & { path?: string };

interface Row {
  label: string;
  status: string;
  path?: string;
  url?: string;
  result?: Result;
  reply?: string;
  error?: { code: string; message: string };
}

export function quantReport(
  planned: PlanJson,
  plan: QuantizePlan,
  outcomes: Ended[],
  { upload }: { upload?: boolean },
): Report {
  const rows = outcomes.map((outcome, index): Row => {
    const variant = plan.variants[index];
    const row = { label: variant?.recipe.label ?? '', path: outcome.path };
    if (outcome.status === 'failed' && outcome.code === NOT_BETTER && variant?.replaces) {
      const result = { ...variant.replaces, warnings: [...variant.replaces.warnings, outcome.summary] };
      return { ...row, status: 'existing', result, url: upload ? result.location : undefined };
    }
    if (outcome.status === 'failed') {
      const [{ code }, message] = [outcome, textForOperators(outcome)];
      return { ...row, status: code === WITHHELD ? WITHHELD : 'failed', error: { code, message } };
    }
    const { result, reply } = outcome;
    const status = variant?.result ? 'existing' : upload ? 'published' : 'done';
    return { ...row, status, result, reply, url: upload ? result.location : undefined };
  });
  const error = rows.find((row) => row.error)?.error;
  const variants = rows.map((row, index) => ({ ...planned.variants[index], ...jsonOf(row) }));
  const json = { ...planned, ok: !error, variants, ...(error && { error }) };
  const made = plan.variants.flatMap(({ recipe }, at) =>
    rows[at]?.result ? { recipe, bytes: rows[at].result.bytes } : [],
  );
  return { text: [textOf(rows, plan), ...flagLines(plan, made)].join('\n\n'), json };
}

function jsonOf({ status, path, url, result, reply, error }: Row): object {
  const measured = measuredOf(result);
  const values = {
    ...{ status, path, bytes: result?.bytes, url, kl: measured?.kl, perplexity: measured?.perplexity },
    ...{ measurement: result?.measurement, chat: result?.chat, reply, warnings: result?.warnings ?? [], error },
    ...(result && { repo: result.repo, sourceCheck: result.sourceCheck }),
  };
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, value ?? null]));
}

function textOf(rows: Row[], { prompt }: QuantizePlan): string {
  const outcomes = rows.map(({ label, status, result, path, url, error }) => [
    label,
    status,
    result ? formatBytes(result.bytes) : '',
    error?.message ?? [path, url].filter(Boolean).join('  '),
  ]);
  const notes = rows.flatMap(({ label, status, result, reply }) => [
    ...(status === WITHHELD ? [`${label}: run this again with --release to keep it anyway.`] : []),
    ...(result?.measurement?.status === 'unmeasured'
      ? [`${label}: not measured. ${sentences(result.measurement.reason, result.measurement.operatorAdvice)}`]
      : []),
    ...[measuredOf(result)?.replies ?? []].flat().map((it) => `${label}: ${describeReplies(it)}`),
    ...(result?.warnings ?? []).map((warning) => `${label}: ${warning}`),
    ...(prompt !== undefined && result && reply === undefined ? [`${label}: no reply, as it was made earlier.`] : []),
    ...(reply === undefined ? [] : [`${label} replies: ${stripVTControlCharacters(reply)}`]),
  ]);
  const similar = similarityTable(rows.map(({ label, result }) => ({ ...result, label })));
  const tables = groupComparable(rows, (row) => measuredOf(row.result)).map(qualityTable);
  return [columns(outcomes), ...tables, similar && `${columns(similar.rows)}\n${similar.legend}`, notes.join('\n')]
    .filter(Boolean)
    .join('\n\n');
}

function qualityTable(rows: Row[]): string {
  let legend = '';
  const cells = rows.flatMap(({ label, result }) => {
    const it = measuredOf(result);
    if (!it) return [];
    legend = `On ${describeText(it)}, where the source's perplexity is ${formatPerplexity(it.sourcePerplexity)}.`;
    return [[label, formatKlWithError(it), formatP99(it), formatPerplexity(it.perplexity), formatTop1(it.top1)]];
  });
  return `${columns([['Variant', 'KL', 'KL p99', 'Perplexity', 'Top-1'], ...cells])}\n${legend}`;
}
