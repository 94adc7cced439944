import { exists } from '../../../support/files.js';
import { recordSource, scoreVariant } from '../evaluation/score.js';
import { type OpenModel, withModel } from '../llama/inference.js';
import type { OnStep } from '../messages.js';
import { writeWhole } from '../write-whole.js';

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

/** The check begins with this share of each window. */
const FIRST_SHARE = 0.25;
/** A layout that has less than this share of the stock mix's KL there needs no longer check. */
const CLEAR_WIN = 0.8;

/** The KL divergence of the measured layout and of the stock mix, if that competes, on the same tokens. */
export async function heldOutKl(
  { measured, stock }: { measured: string; stock: string | undefined },
  check: Check,
): Promise<{ measuredKl: number; stockKl: number | undefined }> {
  async function scoreOn(share: number): ReturnType<typeof heldOutKl> {
    const { converted, openModel, onStep } = check;
    const windows = check.windows.map((window) => window.slice(0, share * window.length));
    const predictions = `${check.predictions}-${share}`;
    if (!(await exists(predictions))) {
      await writeWhole(predictions, (partial) =>
        withModel(openModel, converted, (model) => recordSource(model, windows, partial, () => onStep('check', 0, 1))),
      );
    }
    const klOf = (path: string, turn: number): Promise<number> =>
      withModel(openModel, path, (model) => {
        const onScored = (done: number, total: number): void => onStep('check', turn * total + done, 2 * total);
        return scoreVariant(model, windows, predictions, onScored).kl;
      });
    return { measuredKl: await klOf(measured, 0), stockKl: stock === undefined ? undefined : await klOf(stock, 1) };
  }

  const first = await scoreOn(FIRST_SHARE);
  return first.stockKl === undefined || first.measuredKl < CLEAR_WIN * first.stockKl ? first : scoreOn(1);
}
