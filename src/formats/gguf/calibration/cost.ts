import { elementCount } from '../../../model/safetensors.js';
import type { SourceFacts } from '../../../model/source.js';
import { sum } from '../../../support/format.js';
import type { Estimate } from '../../engine.js';
import type { Recipe } from '../../recipe.js';
import { distributionBytes } from '../evaluation/distribution.js';
import { WINDOW_TOKENS } from '../ggml.js';
import { HELD_OUT_SHARE, isCalibrated, isRerounded, sizeOf } from '../recipe.js';
import { PENDING_TOKENS, SEGMENT_WIDTH } from '../rounding/covariance.js';

/** The keys that `llama-quantize` adds for an importance matrix. */
const METADATA_BYTES = 256;
/** These have the same input as another matrix, or are re-rounded without a covariance of their own. */
const WITHOUT_COVARIANCE = /\.(k|v|up)_proj\.|\.experts\.|embed/;

/** Adds what calibrating takes to the estimate for the stock file, whose size a measured layout does not pass. */
export function withCalibration(stock: Estimate, { config, tensors }: SourceFacts, recipe: Recipe): Estimate {
  if (!isCalibrated(recipe)) return stock;
  const outputBytes = sizeOf(recipe) ?? stock.outputBytes + METADATA_BYTES;
  const vocab = config.vocabSize ?? 0;
  const matrices = tensors.filter(({ shape }) => shape.length > 1);
  const widest = Math.max(0, ...new Set(matrices.flatMap(({ shape }) => shape.slice(-2)).filter((it) => it !== vocab)));
  const inputs = matrices.filter(({ name }) => !WITHOUT_COVARIANCE.test(name)).map(({ shape }) => shape.at(-1) ?? 0);
  const feedbackBytes = (width: number): number => 4 * width * (Math.min(width, SEGMENT_WIDTH) + PENDING_TOKENS);

  // The source's predictions, in memory for the probes and on disk for the check against the stock mix.
  const predictionBytes = distributionBytes(vocab);
  const heldOutTokens = (1.25 * (recipe.calRows ?? 0) * WINDOW_TOKENS) / HELD_OUT_SHARE;
  const windowBytes = 4 * WINDOW_TOKENS * (2 * vocab + 4 * widest);
  const headBytes = 2 * vocab * (config.hiddenSize ?? 0);
  // A job tries the head in about five types, of about six bits.
  const keptHeadBytes = 2 * headBytes;
  const coarseBytes = sum(matrices.map(elementCount)) / 2;
  const rounding = isRerounded(recipe)
    ? { ram: 3 * feedbackBytes(widest), disk: sum(inputs.map(feedbackBytes)) }
    : undefined;
  return {
    ...stock,
    outputBytes,
    diskBytes:
      stock.diskBytes +
      Math.max(outputBytes, coarseBytes) +
      keptHeadBytes +
      heldOutTokens * predictionBytes +
      (rounding?.disk ?? 0),
    ramBytes:
      stock.ramBytes + Math.max(windowBytes, headBytes + WINDOW_TOKENS * predictionBytes) + (rounding?.ram ?? 0),
  };
}
