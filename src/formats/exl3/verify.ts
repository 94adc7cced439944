import { type Tensor, elementCount } from '../../model/safetensors.js';
import { sum } from '../../support/format.js';
import type { Output } from '../engine.js';
import { badOutput, checkLayers } from '../folder/output.js';
import { type Part, layerOf, partOf } from '../folder/parts.js';
import type { Recipe } from '../recipe.js';
import type { Task } from '../task.js';
import { isDraft } from './architectures.js';
import { calibration } from './command.js';
import { type Quant, readQuant } from './output.js';
import { partBitsOf } from './part-bits.js';
import { isSelfCalibrated } from './self/option.js';

/** The config gives its bitrate to two decimals. */
const ROUNDING = 0.011;

export async function verify(task: Pick<Task, 'outDir' | 'recipe' | 'onWarning'>): Promise<Output> {
  const { outDir, recipe, onWarning } = task;
  const quant = await readQuant(outDir);
  const { config, settings, files } = quant;

  const body = tensorsOf(quant, 'layer', 'other').filter(isTrellis);
  checkLayers(body, config);

  if (!isDraft(config)) {
    if (tensorsOf(quant, 'embedding').length === 0) throw badOutput('the embeddings are missing');
    if (!files.includes('tokenizer.json')) throw badOutput('tokenizer.json is missing');
    checkHead(quant, recipe);
  }
  checkParts(quant, recipe);

  const { rows, cols } = calibration(recipe);
  // The model's own text may come to fewer rows than were asked for.
  const hasRows = isSelfCalibrated(recipe) ? settings.calibration.rows <= rows : settings.calibration.rows === rows;
  if (!hasRows || settings.calibration.cols !== cols) {
    throw badOutput(
      `it was calibrated on ${settings.calibration.rows} x ${settings.calibration.cols} tokens, not ${rows} x ${cols}`,
    );
  }

  const bits = averageBits(body);
  const isShort = bits < lowestExpected(body, recipe) - ROUNDING;
  // The optimizer spends bits only where it measured a gain, so a mix may stop short as long as it took some.
  const isMixed = recipe.mixedWith !== undefined && bits > Math.floor(recipe.bits);
  if ((isShort && !isMixed) || (!recipe.hq && bits > recipe.bits + ROUNDING)) {
    throw badOutput(`its weights have ${bits.toFixed(2)} bits, not ${recipe.bits.toFixed(2)}`);
  }
  // The optimizer's own figure also counts what is stored beside the weights, such as their scales.
  const storedBytes = sum(tensorsOf(quant, 'layer', 'other').map((it) => it.sizeBytes));
  const highest = recipe.mixedWith ? (8 * storedBytes) / sum(body.map(weightCount)) : bits;
  if (settings.bits < bits - ROUNDING || settings.bits > highest + ROUNDING) {
    throw badOutput(`its weights have ${bits.toFixed(2)} bits, but config.json says ${settings.bits}`);
  }
  if (isShort) onWarning(`The optimizer stopped at ${bits.toFixed(2)} bits, short of ${recipe.bits.toFixed(2)}.`);
  return { files, bitsPerWeight: Number(bits.toFixed(2)) };
}

function checkHead(quant: Quant, { headBits }: Recipe): void {
  const head = tensorsOf(quant, 'head');
  const trellises = head.filter(isTrellis);
  if (trellises.length === 0 && !head.some(({ name }) => name.endsWith('.weight'))) {
    throw badOutput('the output layer is missing');
  }
  const wrong = [trellises.length > 0 ? averageBits(trellises) : 16, quant.settings.head_bits].find(
    (it) => it !== headBits,
  );
  if (wrong !== undefined) throw badOutput(`its output layer has ${wrong} bits, not ${headBits}`);
}

/** A converter that cannot quantize one of these parts copies it, and says so only in its log. */
function checkParts(quant: Quant, recipe: Recipe): void {
  const { visionBits, mtpBits, embedBits } = partBitsOf(recipe);
  const check = (part: string, found: number, wanted: number): void => {
    if (found !== wanted) throw badOutput(`its ${part} has ${found} bits, not ${wanted}`);
  };
  const bitsOf = (part: Part): number => {
    const trellises = tensorsOf(quant, part).filter(isTrellis);
    return trellises.length > 0 ? averageBits(trellises) : 16;
  };
  if (recipe.visionBits !== undefined) check('vision tower', bitsOf('media'), visionBits);
  // With hq, some of these tensors get more.
  if (recipe.mtpBits !== undefined && !recipe.hq) check('block of prediction layers', bitsOf('mtp'), mtpBits);
  if (recipe.embedBits === undefined) return;
  const shapeOf = (suffix: string): number[] =>
    tensorsOf(quant, 'embedding').find(({ name }) => name.endsWith(suffix))?.shape ?? [];
  const [[, words], [groups]] = [shapeOf('.trellis'), shapeOf('.signs')];
  check('embedding', words && groups ? (words / groups - 1) / 16 : 16, embedBits);
}

/**
 * The converter starts from the whole bitrate below the target, and adds a bit to groups of tensors while any fits.
 * So it falls short by less than one layer's share of the weights, and overshoots only with `--hq`. A measured recipe may
 * give a tensor any bitrate, so it can fall short of a whole one too.
 */
function lowestExpected(body: Tensor[], recipe: Recipe): number {
  const layers = new Map<number | undefined, number>();
  for (const tensor of body) {
    const layer = layerOf(tensor.name);
    layers.set(layer, (layers.get(layer) ?? 0) + weightCount(tensor));
  }
  const floor = isSelfCalibrated(recipe) ? 1 : Math.floor(recipe.bits);
  return Math.max(floor, recipe.bits - Math.max(...layers.values()) / sum(layers.values()));
}

function tensorsOf({ tensors, config }: Quant, ...parts: Part[]): Tensor[] {
  return tensors.filter(({ name }) => parts.includes(partOf(name, config)));
}

/** A trellis holds 16-bit words, in a grid of tiles of 16 x 16 weights. */
function isTrellis({ name, shape }: Tensor): boolean {
  return name.endsWith('.trellis') && shape.length === 3 && !shape.includes(0);
}

function weightCount({ shape }: Tensor): number {
  return elementCount({ shape: shape.slice(0, 2) }) * 256;
}

function averageBits(trellises: Tensor[]): number {
  return (16 * sum(trellises.map(elementCount))) / sum(trellises.map(weightCount));
}
