import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Failure } from '../../../support/errors.js';
import { exists } from '../../../support/files.js';
import { formatBytes, sum } from '../../../support/format.js';
import type { Layout } from '../../layout.js';
import type { Recipe } from '../../recipe.js';
import { Imatrix } from '../calibration/imatrix.js';
import { type Sensitivities, resultsIn, sensitivitiesSchema } from '../calibration/results.js';
import type { TensorType } from '../ggml.js';
import { withModel } from '../llama/inference.js';
import type { Toolkit } from '../llama/toolkit.js';
import type { OnStep } from '../messages.js';
import { SIZE_TOLERANCE, isRerounded, sizeOf } from '../recipe.js';
import { type Encoder, TensorEncoder } from '../rounding/encoder.js';
import { openFeedback } from '../rounding/feedback-files.js';
import { bytesOf, fileTypeOf, headTypeOf } from '../stock-mix.js';
import { headOf } from '../tensor-slots.js';
import { WeightFile } from '../weight-file.js';
import { writeWhole } from '../write-whole.js';
import { heldOutKl } from './check.js';
import { chooseLayout } from './choose.js';
import { remembering } from './heads.js';
import { type Template, headerOf, writeVariant } from './write.js';

interface Variant {
  /** The 16-bit GGUF. */
  converted: string;
  calibrationDir: string;
  workDir: string;
  output: string;
  recipe: Recipe;
  onStep: OnStep;
}

/** What is open while a variant is made. */
interface Parts extends Toolkit {
  source: WeightFile;
  sensitivities: Sensitivities;
  importance: ReadonlyMap<string, Float32Array>;
  stock: Template;
}

/** Splitting a file into shards adds this much at most for each. */
const SHARD_BYTES = 256;

/** Runs in the child process. It makes llama.cpp's stock mix and a measured layout, and keeps the better one. */
export async function makeCalibrated(variant: Variant, toolkit: Toolkit): Promise<Layout> {
  const { converted, recipe, onStep } = variant;
  const results = resultsIn(variant.calibrationDir);
  const sensitivities = sensitivitiesSchema.parse(JSON.parse(await readFile(results.sensitivities, 'utf8')));
  const [imatrix, source] = [await Imatrix.read(results.imatrix), await WeightFile.open(converted)];
  const importance = imatrix.forQuantizer(source.header.tensors);

  const path = join(variant.workDir, 'stock.gguf');
  const headType = headTypeOf(headOf(source.header.tensors), recipe);
  onStep('stock', 0, 1);
  if (!(await exists(path))) {
    const quantization = { input: converted, fileType: fileTypeOf(recipe), headType, importance };
    await writeWhole(path, (output) => toolkit.quantize({ ...quantization, output }));
  }
  const stock = { path, file: await WeightFile.open(path), metadata: imatrix.describe() };
  try {
    const layout = await writeBetter(variant, { ...toolkit, source, sensitivities, importance, stock });
    await rm(path);
    return layout;
  } finally {
    for (const it of [stock.file, source]) it.close();
  }
}

async function writeBetter(variant: Variant, parts: Parts): Promise<Layout> {
  const { recipe, output } = variant;
  const { stock } = parts;
  const { tensors } = stock.file.header;
  const stockBytes = sum(tensors.map(bytesOf));
  const size = sizeOf(recipe);
  const shardBytes = SHARD_BYTES * Math.ceil((size ?? 0) / 1e10);
  const budgetBytes = size === undefined ? stockBytes : size - shardBytes - (await headerOf(stock)).length;

  const types = await writeMeasured(budgetBytes, variant, parts);
  // Where a size was asked for, the stock file competes only if it happens to have that size.
  const stockFits = stockBytes <= budgetBytes && stockBytes >= budgetBytes - SIZE_TOLERANCE * (size ?? 0);
  const heldOut = await heldOutKl(
    { measured: output, stock: stockFits ? stock.path : undefined },
    {
      ...variant,
      windows: parts.sensitivities.heldOutWindows,
      predictions: resultsIn(variant.calibrationDir).heldOut,
      openModel: parts.openModel,
    },
  );
  const [measuredKl, stockKl] = [heldOut.measured.kl, heldOut.stock?.kl];
  const keepsStock = stockKl !== undefined && Number.isFinite(stockKl) && !(measuredKl < stockKl);
  if (keepsStock) await writeWhole(output, (path) => writeVariant(path, stock));

  const matrices = tensors.filter(({ shape }) => shape.length > 1);
  const finite = (kl: number | undefined): number | undefined => (Number.isFinite(kl) ? kl : undefined);
  return {
    kind: keepsStock ? 'stock' : 'measured',
    heldOut: {
      measuredKl: finite(measuredKl),
      measuredKlError: finite(heldOut.measured.klError),
      stockKl: finite(stockKl),
      stockKlError: finite(heldOut.stock?.klError),
    },
    tensors: Object.fromEntries(
      matrices.map(({ name, type }) => [name, keepsStock ? type : (types.get(name) ?? type)]),
    ),
  };
}

async function writeMeasured(budgetBytes: number, variant: Variant, parts: Parts): Promise<Map<string, TensorType>> {
  const { recipe, calibrationDir, onStep } = variant;
  const { source, stock, sensitivities } = parts;
  const feedbackFor = isRerounded(recipe) ? await openFeedback(resultsIn(calibrationDir).feedback) : undefined;
  const typical = await Imatrix.read(resultsIn(calibrationDir).typical);
  const originals = new Map(source.header.tensors.map((tensor) => [tensor.name, tensor]));
  const slots = stock.file.header.tensors.map((it) => ({ ...(originals.get(it.name) ?? it), stockType: it.type }));
  const [head, rounding] = [headOf(slots).name, feedbackFor ? 'rerounded' : 'plain'];
  function encoderOf(name: string): Encoder {
    const tensor = originals.get(name);
    if (!tensor) throw new Error(`The source has no ${name}`);
    const encoder = new TensorEncoder(tensor, { ...parts, typical, feedbackFor });
    return name === head ? remembering(encoder, join(calibrationDir, `head-${rounding}`)) : encoder;
  }

  const figuresPath = join(calibrationDir, `figures-${rounding}.json`);
  const types = await withModel(parts.openModel(variant.converted), (model) =>
    chooseLayout({ slots, budgetBytes, recipe, sensitivities, encoderOf, model, figuresPath, onStep }),
  );
  if (!types) {
    const message = `No layout of this model fits in ${formatBytes(sizeOf(recipe) ?? budgetBytes)}. Ask for a larger size.`;
    throw new Failure('size_too_small', message);
  }
  await writeWhole(variant.output, (path) =>
    writeVariant(path, stock, {
      types,
      encoderOf: (name) => (name === head || name in sensitivities.tensors ? encoderOf(name) : undefined),
      onTensor: (done, total) => onStep('layout', done, total),
    }),
  );
  return types;
}
