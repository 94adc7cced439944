import { distributionBytes } from '../../llama/distribution.js';
import { WINDOW_TOKENS } from '../../llama/ggml.js';
import { elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { tallyOf, totalOver } from '../../model/tally.js';
import { HELD_OUT_SHARE, bandCountOf, correctionNeeds, covarianceNeeds } from '../../quantization/needs.js';
import { widthOf } from '../../quantization/weights.js';
import type { Estimate } from '../engine.js';
import type { Recipe } from '../recipe.js';
import { isCalibrated, isCorrected, sizeOf } from './recipe.js';

/** The keys that `llama-quantize` adds for an importance matrix. */
const METADATA_BYTES = 256;
/** These have the same input as another matrix, or none. */
const WITHOUT_COVARIANCE = /\.(k|v|up)_proj\.|\.experts\..*(gate|w1|w3)|embed/;

/** Adds what calibrating takes to the estimate for the stock file, whose size a measured layout does not pass. */
export function withCalibration(stock: Estimate, source: SourceFacts, recipe: Recipe, cores: number): Estimate {
  if (!isCalibrated(recipe)) return stock;
  const { config } = source;
  const outputBytes = sizeOf(recipe) ?? stock.outputBytes + METADATA_BYTES;
  const [vocab, hidden] = [config.vocabSize ?? 0, config.hiddenSize ?? 0];
  const tokens = (recipe.calRows ?? 0) * WINDOW_TOKENS;
  const matrices = tallyOf(source).filter(({ shape }) => shape.length > 1);
  // A layer's outputs are the next one's inputs, so the widest row is the widest activation too.
  const widestOf = (some: typeof matrices): number => Math.max(0, ...new Set(some.map(widthOf)));
  const widest = widestOf(matrices.filter(({ name }) => !name.includes('embed')));
  const corrected = matrices.filter(({ name, shape }) => shape.length === 2 && !/embed|\.experts\./.test(name));
  const inputs = matrices.filter(({ name }) => !WITHOUT_COVARIANCE.test(name));
  const covariances = covarianceNeeds(inputs, cores);
  const correction = isCorrected(recipe)
    ? correctionNeeds({ widest: widestOf(corrected), hidden, tokens })
    : { ram: 0, disk: 0 };

  // The source's predictions, in memory for the probes and on disk for the check against the stock mix.
  const predictionBytes = distributionBytes(vocab);
  const heldOutBytes = ((1.25 * tokens) / HELD_OUT_SHARE) * predictionBytes;
  const windowBytes = 4 * WINDOW_TOKENS * (2 * vocab + 4 * widest);
  const headBytes = 2 * vocab * hidden;
  // A job keeps the head in five types, of about six bits.
  const keptHeadBytes = 2 * headBytes;
  // A probe has one kind of tensor from a band of the layers in about four bits, twice over while it is loaded.
  const probeBytes = totalOver(matrices, elementCount) / 3 / bandCountOf(config.layers ?? 0);
  const makingBytes = outputBytes + keptHeadBytes + heldOutBytes + correction.disk;
  return {
    ...stock,
    outputBytes,
    // The covariances are gone before the variant is written.
    diskBytes: stock.diskBytes + covariances.feedbackDisk + Math.max(makingBytes, covariances.disk - stock.outputBytes),
    ramBytes:
      stock.ramBytes +
      Math.max(windowBytes, Math.max(headBytes, probeBytes) + WINDOW_TOKENS * predictionBytes) +
      covariances.ram +
      correction.ram,
  };
}
