import { type OpenModel, withModel } from '../../../../llama/model.js';
import { exists } from '../../../../support/files.js';
import { sum } from '../../../../support/format.js';
import { writeWhole } from '../../../../support/write-whole.js';
import type { Layout } from '../../../layout.js';
import { standardError } from '../../../statistics.js';
import type { OnStep } from '../../messages.js';
import { compareVariant, recordSource } from '../evaluation/score.js';

interface Check {
  /** The 16-bit GGUF. */
  converted: string;
  /** Calibration text that no other step has used. */
  windows: readonly number[][];
  /** The source's predictions are kept in files that start with this path, for the job's other variants. */
  predictions: string;
  openModel: OpenModel;
  onStep: OnStep;
}

/** The check begins with the start of each window, and about this many tokens in all. */
const FIRST_TOKENS = 512;
/** A difference of this many standard errors needs no longer check. */
const CLEAR_ERRORS = 2;
/** Neighbouring positions are alike, so each run of this many counts as one draw. */
const RUN_POSITIONS = 16;
/** The first round mostly settles it, and takes this much of the step's bar. */
const FIRST_SHARE = 0.8;

/**
 * The KL divergence of the measured layout, and of the stock mix if that competes. Both are scored on the same tokens,
 * so their difference is known far better than either.
 */
export async function heldOutKl(files: [measured: string, stock?: string], check: Check): Promise<Layout['heldOut']> {
  const whole = check.windows[0]?.length ?? 0;
  const length = Math.min(whole, Math.ceil(FIRST_TOKENS / check.windows.length));
  const paths = files.filter((path) => path !== undefined);
  const first = figuresOf(await divergences(paths, length, [0, FIRST_SHARE], check));
  const { measuredKl, stockKl, differenceError } = first;
  if (measuredKl === undefined || stockKl === undefined || length === whole) return first;
  const isClear = Math.abs(stockKl - measuredKl) > CLEAR_ERRORS * (differenceError ?? 0);
  return isClear ? first : figuresOf(await divergences(paths, whole, [FIRST_SHARE, 1], check));
}

/** For each file, the KL divergence at every position of the windows' first tokens. */
async function divergences(
  paths: string[],
  length: number,
  [from, to]: [number, number],
  { converted, windows, openModel, onStep, ...check }: Check,
): Promise<number[][]> {
  const passages = { short: windows.map((ids) => ({ ids: ids.slice(0, length), from: 1 })), framing: 'plain' } as const;
  const onScored = (turn: number) => (done: number, total: number) => {
    const all = total * (paths.length + 1);
    onStep('check', from * all + (to - from) * (turn * total + done), all);
  };
  const predictions = `${check.predictions}-${length}`;
  if (!(await exists(predictions))) {
    await writeWhole(predictions, (partial) =>
      withModel(openModel(converted), (model) => recordSource(model, passages, partial, onScored(0))),
    );
  }
  const results = [];
  for (const [at, path] of paths.entries()) {
    const scored = await withModel(openModel(path, { repack: true }), (model) =>
      compareVariant(model, passages, predictions, onScored(at + 1)),
    );
    results.push(scored.flat().map(({ kl }) => kl));
  }
  return results;
}

/** A figure that is not finite is left out. */
function figuresOf([measured = [], stock = []]: number[][]): Layout['heldOut'] {
  const finite = (figure: number): number | undefined => (Number.isFinite(figure) ? figure : undefined);
  const meanOf = (values: number[]): number | undefined => finite(sum(values) / values.length);
  function errorOf(values: number[]): number | undefined {
    const runs = Array.from({ length: Math.ceil(values.length / RUN_POSITIONS) }, (_, at) =>
      values.slice(at * RUN_POSITIONS, (at + 1) * RUN_POSITIONS),
    );
    return finite(standardError(runs));
  }
  return {
    measuredKl: meanOf(measured),
    measuredKlError: errorOf(measured),
    stockKl: meanOf(stock),
    stockKlError: errorOf(stock),
    differenceError: errorOf(stock.map((kl, at) => kl - (measured[at] ?? NaN))),
  };
}
