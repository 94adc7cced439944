import { isDeepStrictEqual } from 'node:util';
import { formatKl, sum, truncate } from '../../support/format.js';
import { centred, relativeError } from '../same-model.js';
import type { Reference, SourceCheck, SourceOutputs } from './result.js';

/** Rounding to 16 bits stays several times below these; docs/measuring.md has the figures. */
const LIMIT = { error: 0.08, kl: 0.02 };

/** Compares an engine's outputs with those of `transformers`. */
export function judgeSource(reference: Reference, outputs: SourceOutputs): SourceCheck {
  const tool = `transformers ${reference.version}`;
  const other =
    outputs.tokens?.findIndex(
      (ids, at) => !reference.tokenizations.some((it) => areSameTokens(it[at] ?? [], ids, reference)),
    ) ?? -1;
  if (other >= 0) {
    const text = JSON.stringify(truncate(reference.texts[other]?.join(' ') ?? '', 60));
    return { status: 'failed', detail: `The converted source splits ${text} into other tokens than ${tool} does.` };
  }
  const { error, kl } = distanceOf(reference, outputs.rows);
  const what = reference.positions ? 'predictions' : 'outputs';
  const by = `by ${(100 * error).toPrecision(2)}%${reference.positions ? `, a KL of ${formatKl(kl)}` : ''}`;
  if (error <= LIMIT.error && kl <= LIMIT.kl)
    return {
      status: 'passed',
      detail: `Before quantizing, the source was checked against ${tool}: the tokens are the same, and the ${what} differ ${by}.`,
    };
  const how = Number.isFinite(error + kl) ? by : 'in that they are not finite';
  return { status: 'failed', detail: `The converted source's ${what} differ from those of ${tool} ${how}.` };
}

function distanceOf({ positions, rows: expected }: Reference, rows: number[][]): { error: number; kl: number } {
  if (!positions) return { error: errorOf(expected.flat(), rows.flat()), kl: 0 };
  // A mixture's router may tip the other way at a position or two, which the median passes over.
  const median = (figureOf: (expected: number[], found: number[]) => number): number =>
    Float64Array.from(expected, (row, at) => figureOf(row, rows[at] ?? [])).sort()[Math.floor(expected.length / 2)] ??
    NaN;
  // Adding the same to every logit changes no prediction.
  return { error: median((one, other) => errorOf(centred(one), centred(other))), kl: median(klOf) };
}

function errorOf(expected: number[], found: number[]): number {
  return expected.length === found.length ? relativeError(Float32Array.from(expected), Float32Array.from(found)) : NaN;
}

function klOf(expected: number[], found: number[]): number {
  const [ours = [], theirs = []] = [expected, found].map((logits) => {
    const top = Math.max(...logits);
    const total = Math.log(sum(logits.map((it) => Math.exp(it - top))));
    return logits.map((it) => it - top - total);
  });
  return Math.max(0, sum(ours.map((it, at) => Math.exp(it) * (it - (theirs[at] ?? NaN)))));
}

/**
 * llama.cpp puts BOS before every text of some families whose tokenizers leave that to the chat template, and has no way
 * to put two tokens there, as GLM's does. Neither is a fault of the conversion. A BOS that is missing is one.
 */
function areSameTokens(expected: number[], found: number[], { positions }: Reference): boolean {
  const isSame = (theirs: number, ours: number): boolean =>
    isDeepStrictEqual(expected.slice(theirs), found.slice(ours));
  return isSame(0, 0) || (positions !== undefined && (isSame(0, 1) || isSame(2, 0)));
}
