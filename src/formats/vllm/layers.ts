// Which layers are quantized, and how much room that takes.
import { GIB } from '../../model/run-memory.js';
import { ENCODER_TENSOR, elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { type Tallied, tallyOf, totalOver } from '../../model/tally.js';
import { matricesOf, widthOf } from '../../quantization/weights.js';
import type { Estimate } from '../engine.js';
import { sideBytesOf } from '../folder/output.js';
import { partOf } from '../folder/parts.js';
import type { Recipe } from '../recipe.js';
import { vllmTypeOf } from './types.js';

/**
 * What vLLM needs whole, by a module's path: the head, routers, the parts that read images or sound, prediction layers,
 * and projections too narrow for its kernels. Python reads the same pattern.
 */
export const WHOLE = new RegExp(
  [
    String.raw`(^|\.)(lm_head|embed_out)$`,
    String.raw`\.(gate|shared_expert_gate|router)(\.|$)`,
    ENCODER_TENSOR.source,
    String.raw`(^|\.)mtp\.|\.indexer\.|per_layer_|\.in_proj_(a|b|ba)$|\.conv(1d)?$`,
  ].join('|'),
);

/** Python, torch, and the libraries that they map. */
const PROCESS_BYTES = 2.5e9;
const MEASURED_POSITIONS = 10_000;

/** The matrices of the source that are linear layers, or stacks of them, and that need not stay whole. */
function linearTensors(source: SourceFacts): Tallied[] {
  return tallyOf(source).filter(
    ({ name, shape }) =>
      shape.length > 1 &&
      /(weight|_proj)$/.test(name) &&
      partOf(name, source.config) === 'layer' &&
      !WHOLE.test(name.replace(/\.weight$/, '')),
  );
}

/**
 * One size of group serves the whole model, so every set that vLLM fuses has one scheme. It is the best that divides
 * every row, or else the smallest, and layers that even this does not divide stay whole.
 */
export function groupSizeFor(source: SourceFacts, recipe: Recipe): number | undefined {
  const { groupSizes } = vllmTypeOf(recipe);
  // A stack of experts may lie either way round.
  const widths = new Set(linearTensors(source).flatMap(({ shape }) => shape.slice(1)));
  return groupSizes.find((size) => [...widths].every((it) => it % size === 0)) ?? groupSizes.at(-1);
}

export function estimateVllm(source: SourceFacts, recipe: Recipe): Estimate {
  const { config, snapshot, parameters } = source;
  const [{ bits, scaleBytes }, groupSize, linear] = [
    vllmTypeOf(recipe),
    groupSizeFor(source, recipe),
    linearTensors(source),
  ];
  const quantized = linear.filter((it) => widthOf(it) % (groupSize ?? 1) === 0);
  const packedBytes = totalOver(
    quantized,
    (it) => elementCount(it) * (bits / 8 + scaleBytes / (groupSize ?? widthOf(it))) + 400,
  );
  const wholeBytes = 2 * (parameters - totalOver(quantized, elementCount));
  const outputBytes = Math.round(packedBytes + wholeBytes + sideBytesOf(snapshot));

  // The model waits in RAM, and one layer at a time goes to the GPU, where GPTQ sums a covariance for each matrix.
  const layers = config.layers ?? 1;
  const widest = linear.reduce((most, it) => Math.max(most, widthOf(it)), 0);
  const covariances = totalOver(linear, (it) => matricesOf(it) * widthOf(it) ** 2) / layers + 3 * widest ** 2;
  const layerBytes = (6 * totalOver(linear, elementCount)) / layers + (recipe.gptq === true ? 4 * covariances : 0);
  const textBytes = 4 * (recipe.calRows ?? 0) * (recipe.calCols ?? 0) * (config.hiddenSize ?? 0);
  const logitBytes = 4 * MEASURED_POSITIONS * (config.vocabSize ?? 0);
  return {
    outputBytes,
    diskBytes: outputBytes,
    ramBytes: Math.round(PROCESS_BYTES + 2 * parameters + outputBytes + Math.max(layerBytes + textBytes, logitBytes)),
    vramBytes: Math.round(GIB + layerBytes),
  };
}
