import { positiveInteger } from '../../model/config.js';
import { GIB } from '../../model/run-memory.js';
import { type Tensor, elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { tallyOf, totalOver } from '../../model/tally.js';
import { Refusal } from '../../support/errors.js';
import { sum } from '../../support/format.js';
import type { Estimate } from '../engine.js';
import { SHARD_MIB, sideBytesOf } from '../folder/output.js';
import { layerOf, partOf } from '../folder/parts.js';
import type { Recipe } from '../recipe.js';
import { allocateBits } from './allocation.js';
import { keepsMtp } from './architectures.js';
import { calibration } from './command.js';
import { neighboursOf, COMPARISON } from './optimize/option.js';
import { partBitsOf } from './part-bits.js';
import { MEASURING_RAM_GIB, isSelfCalibrated } from './self/option.js';

/** A stack of `count` matrices that the converter quantizes, with both sides padded as it pads them. */
interface Linear {
  name: string;
  count: number;
  inputs: number;
  outputs: number;
}

/** The source's own quantization scales, which are folded into the weights. */
const SCALE = /(_scale|_scale_inv|_scales|(proj|\.w\w+)\.scale)$/;
/** These tensors are shaped like matrices, but stay in 16 bits. */
const NOT_LINEAR = /(\.gate|router\w*)\.weight$|conv|norm|bias$|embed/;
/** The size of one matrix's entries in a shard's header and in quantization_config.json. */
const DESCRIPTION_BYTES = 1500;
/** Python, torch and the CUDA context. */
const RUNTIME_BYTES = 1e9;
const REFERENCE_ROWS = 5;
/** Above this many weights, a matrix's five 32-bit working copies and its codes lie in RAM instead of on the GPU. */
const LARGE_MATRIX = 5e8;
/** The optimizer scores attention, the MLP and shared experts separately. */
const GROUPS_PER_LAYER = 3;

export function estimate(source: SourceFacts, recipe: Recipe): Estimate {
  const own = estimateConversion(source, recipe);
  const neighbours = neighboursOf(recipe);
  if (isSelfCalibrated(recipe)) {
    // The text may have to be sampled from a plain quant, which is made first and then deleted.
    const plain = estimateConversion(source, { ...recipe, bits: 6 });
    const ramBytes = Math.max(own.ramBytes, RUNTIME_BYTES + MEASURING_RAM_GIB * GIB);
    return { ...own, ramBytes, diskBytes: Math.max(own.diskBytes, plain.diskBytes) };
  }
  return neighbours ? estimateMix(source, neighbours, own.outputBytes) : own;
}

function estimateMix(source: SourceFacts, neighbours: [Recipe, Recipe], outputBytes: number): Estimate {
  const { config } = source;
  const parts = new Set(tallyOf(source).map(({ name }) => partOf(name, config)));
  if (parts.has('ngram') || (parts.has('mtp') && keepsMtp(config))) {
    const message =
      "ExLlamaV3's optimizer is not known to keep this model's prediction layers or n-gram table. Ask again without optimize.";
    throw new Refusal('invalid_option', message);
  }
  const lower = estimateConversion(source, neighbours[0]);
  const upper = estimateConversion(source, neighbours[1]);
  // The comparison holds a hidden state for each group of tensors, up to its limit, and two models' logits.
  const tokens = COMPARISON.rows * COMPARISON.cols;
  const states = 2 + GROUPS_PER_LAYER * (config.layers ?? 0);
  const stateBytes = Math.min(COMPARISON.ramGib * 2 ** 30, states * tokens * (config.hiddenSize ?? 0) * 4);
  const logitBytes = tokens * (config.vocabSize ?? 0) * 2;
  return {
    outputBytes,
    diskBytes: lower.outputBytes + Math.max(upper.diskBytes, upper.outputBytes + outputBytes),
    ramBytes: Math.max(upper.ramBytes, RUNTIME_BYTES + stateBytes + logitBytes),
    vramBytes: Math.max(upper.vramBytes, RUNTIME_BYTES + 2 * logitBytes),
  };
}

function estimateConversion(source: SourceFacts, recipe: Recipe): Estimate {
  const { config } = source;
  const hidden = config.hiddenSize ?? 0;
  const head = { name: 'lm_head', count: 1, inputs: pad(hidden), outputs: pad(config.vocabSize ?? 0) };
  const outputBytes = outputSize(source, recipe, head);

  const { rows, cols } = calibration(recipe);
  const stateBytes = rows * cols * hidden * 4 * (positiveInteger(config.text.hc_mult) ?? 1);
  const moduleBytes = [[head], ...layersOf(source)].reduce((most, it) => Math.max(most, workingBytes(it)), 0);
  return {
    outputBytes,
    // Each tensor is written twice, and three checkpoints exist while one is being saved.
    diskBytes: 2 * outputBytes + 3 * stateBytes,
    ...hostMemory(source, head, { stateBytes, cols, outputBytes }),
    // After the head, the calibration state moves to the GPU in 16 bits.
    vramBytes: RUNTIME_BYTES + Math.max(moduleBytes, stateBytes / 2),
  };
}

/** The most that the converter holds in RAM in any of its three phases, by its source at 1.6.5. */
function hostMemory(
  source: SourceFacts,
  head: Linear,
  { stateBytes, cols, outputBytes }: Record<'stateBytes' | 'cols' | 'outputBytes', number>,
): Pick<Estimate, 'ramBytes' | 'burstRamBytes'> {
  const layerBytes = [...layersOf(source)].reduce((most, it) => Math.max(most, workingBytes(it)), 0);
  // The final norm leaves the state in 16 bits, and a few rows keep their logits to judge the head by.
  const lateBytes = stateBytes / 2 + 2 * REFERENCE_ROWS * cols * head.outputs;
  const headWeights = head.inputs * head.outputs;
  const phases = [
    stateBytes + layerBytes,
    lateBytes + 8 * headWeights,
    lateBytes + Math.min(outputBytes, SHARD_MIB * 2 ** 20),
  ];
  return {
    ramBytes: RUNTIME_BYTES + Math.max(...phases),
    ...(headWeights > LARGE_MATRIX && { burstRamBytes: RUNTIME_BYTES + lateBytes + 22 * headWeights }),
  };
}

function outputSize(source: SourceFacts, recipe: Recipe, head: Linear): number {
  const { config, snapshot } = source;
  const body = [...layersOf(source)]
    .flat()
    .map((it) => ({ name: it.name, weights: it.count * it.inputs * it.outputs }));
  const bitsOf = allocateBits(body, recipe);
  const { visionBits, mtpBits, embedBits } = partBitsOf(recipe);
  const tensorBytes = (tensor: Tensor): number => {
    const part = partOf(tensor.name, config);
    if (part === 'media') {
      const linear = visionBits < 16 && !tensor.name.includes('audio') ? asLinear(tensor) : undefined;
      return linear && tensor.shape.length === 2 ? quantizedBytes(linear, visionBits) : tensor.sizeBytes;
    }
    const [tokens = 0, width = 0] = tensor.shape;
    // Each group of 256 weights has a 16-bit scale.
    if (part === 'embedding' && embedBits < 16 && width > 0)
      return tokens * Math.ceil(width / 256) * (2 + 32 * embedBits);
    if (part === 'head' || SCALE.test(tensor.name) || (part === 'mtp' && !keepsMtp(config))) return 0;
    if (part === 'ngram') return (elementCount(tensor) * Math.round(recipe.bits)) / 8;
    const linear = part === 'embedding' ? undefined : asLinear(tensor);
    if (!linear) return elementCount(tensor) * 2;
    return quantizedBytes(linear, part === 'mtp' ? mtpBits : bitsOf(tensor.name));
  };
  // The head is counted from the config, because a tied model gains one.
  return Math.round(
    totalOver(tallyOf(source), tensorBytes) + quantizedBytes(head, recipe.headBits) + sideBytesOf(snapshot),
  );
}

function asLinear({ name, shape, dtype }: Tensor): Linear | undefined {
  if (shape.length < 2 || NOT_LINEAR.test(name) || SCALE.test(name)) return undefined;
  // MXFP4 stores 32 weights in each block of 16 bytes, and other byte-sized weights are 4-bit pairs too.
  const matrix = name.endsWith('_blocks') ? [...shape.slice(0, -2), elementCount({ shape: shape.slice(-2) })] : shape;
  const [outputs = 0, inputs = 0] = matrix.slice(-2);
  const perElement = dtype === 'U8' || dtype === 'I8' ? 2 : 1;
  const count = elementCount({ shape: matrix.slice(0, -2) });
  return { name, count, inputs: pad(inputs * perElement), outputs: pad(outputs) };
}

function quantizedBytes({ count, inputs, outputs }: Linear, bits: number): number {
  return count * ((inputs * outputs * bits) / 8 + 2 * (inputs + outputs) + DESCRIPTION_BYTES);
}

function layersOf(source: SourceFacts): Iterable<Linear[]> {
  const { config } = source;
  const layers = new Map<number | undefined, Linear[]>();
  for (const tensor of tallyOf(source)) {
    const linear = partOf(tensor.name, config) === 'layer' ? asLinear(tensor) : undefined;
    if (!linear) continue;
    const layer = layers.get(layerOf(tensor.name)) ?? [];
    layer.push({ ...linear, count: linear.count * tensor.count });
    layers.set(layerOf(tensor.name), layer);
  }
  return layers.values();
}

/** Counts one module in 16 bits, a Hessian for each distinct input, and three 32-bit copies of one matrix. */
function workingBytes(linears: Linear[]): number {
  const weights = sum(linears.map(({ count, inputs, outputs }) => count * inputs * outputs));
  const withOwnInput = linears.filter(({ name }) => !/\.(k_proj|v_proj|up_proj|w3)\.|experts.*(gate|w1)/.test(name));
  const hessians = sum(withOwnInput.map(({ count, inputs }) => count * inputs ** 2));
  const largest = linears.reduce((most, { inputs, outputs }) => Math.max(most, inputs * outputs), 0);
  return 2 * weights + 4 * hessians + 3 * 4 * largest;
}

function pad(size: number): number {
  return Math.ceil(size / 128) * 128;
}
