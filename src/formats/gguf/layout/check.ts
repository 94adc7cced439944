import { exists } from '../../../support/files.js';
import { type Divergence, isClearlyCloser } from '../../measurement.js';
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
): Promise<{ measured: Divergence; stock: Divergence | undefined }> {
  async function scoreOn(share: number): ReturnType<typeof heldOutKl> {
    const { converted, openModel, onStep } = check;
    const short = check.windows.map((ids) => ({ ids: ids.slice(0, share * ids.length), from: 1 }));
    const passages = { short, framing: 'plain' } as const;
    const predictions = `${check.predictions}-${share}`;
    if (!(await exists(predictions))) {
      await writeWhole(predictions, (partial) =>
        withModel(openModel(converted), (model) => recordSource(model, passages, partial, () => onStep('check', 0, 1))),
      );
    }
    const klOf = (path: string, turn: number): Promise<Divergence> =>
      withModel(openModel(path), (model) => {
        const onScored = (done: number, total: number): void => onStep('check', turn * total + done, 2 * total);
        return scoreVariant(model, passages, predictions, onScored);
      });
    return { measured: await klOf(measured, 0), stock: stock === undefined ? undefined : await klOf(stock, 1) };
  }

  const first = await scoreOn(FIRST_SHARE);
  return first.stock === undefined || isClearWin(first.measured, first.stock) ? first : scoreOn(1);
}

function isClearWin(measured: Divergence, stock: Divergence): boolean {
  return measured.kl < CLEAR_WIN * stock.kl && isClearlyCloser(measured, stock);
}
