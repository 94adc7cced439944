import { readFile, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Toolkit } from '../../../../llama/toolkit.js';
import { exists } from '../../../../support/files.js';
import { sum } from '../../../../support/format.js';
import { writeWhole } from '../../../../support/write-whole.js';
import type { Layout } from '../../../layout.js';
import { resultsIn, sensitivitiesSchema } from '../../calibration-results.js';
import { variantSteps } from '../../duration.js';
import { readHeader } from '../../header-reader.js';
import { idleTensorsOf, quantizeSparing } from '../../idle-tensors.js';
import type { StepPlan } from '../../messages.js';
import { SIZE_TOLERANCE, sizeOf } from '../../recipe.js';
import { bytesOf, fileTypeOf, headTypeOf } from '../../stock-mix.js';
import { headOf } from '../../tensor-slots.js';
import { GGUF_TYPES } from '../../types.js';
import { weightsIn } from '../../weight-file.js';
import { heldOutKl } from './check.js';
import { forQuantizer, metadataOf, readImatrix } from './imatrix-file.js';
import { type Measuring, type Variant, writeMeasured } from './measured.js';
import { workloadOf } from './speed.js';
import { openEncoder } from './tools.js';
import { type Template, headerOf, writeAround } from './write.js';

/** Splitting a file into shards adds this much at most for each. */
const SHARD_BYTES = 256;

/** Makes llama.cpp's stock mix and a measured layout, and keeps the better one. */
export async function makeCalibrated(
  variant: Variant & { onPlan: (steps: StepPlan) => void },
  toolkit: Toolkit,
): Promise<Layout> {
  const { converted, recipe } = variant;
  const [results, source] = [resultsIn(variant.calibrationDir), await readHeader(converted)];
  const sensitivities = sensitivitiesSchema.parse(JSON.parse(await readFile(results.sensitivities, 'utf8')));
  variant.onPlan(variantSteps(workloadOf(source), { ...recipe, calRows: sensitivities.fittingWindows.length }));

  const imatrix = await readImatrix(results.imatrix);
  // An earlier attempt may have had another calibration.
  const path = join(variant.workDir, `stock-${basename(variant.calibrationDir)}.gguf`);
  variant.onStep('stock', 0, 1);
  if (!(await exists(path))) {
    const quantization = {
      input: converted,
      fileType: GGUF_TYPES[fileTypeOf(recipe)].id,
      headType: headTypeOf(headOf(source.tensors), recipe),
      importance: forQuantizer(imatrix.importance, source.tensors),
    };
    const idle = idleTensorsOf(source, imatrix.importance.entries);
    await writeWhole(path, (output) => quantizeSparing(idle, { ...quantization, output }, toolkit));
  }
  const stock = { path, header: await readHeader(path), metadata: metadataOf(imatrix) };
  const [weights, encoder] = [weightsIn(converted, source), openEncoder({ ...results, ...imatrix }, toolkit)];
  const layout = await writeBetter({ ...variant, toolkit, weights, encoder, sensitivities, stock });
  await rm(path);
  return layout;
}

async function writeBetter(measuring: Omit<Measuring, 'budgetBytes'>): Promise<Layout> {
  const { recipe, output, stock } = measuring;
  const { tensors } = stock.header;
  const [stockBytes, size] = [sum(tensors.map(bytesOf)), sizeOf(recipe)];
  const budgetBytes = size === undefined ? stockBytes : await roomForTensors(size, stock);
  const { types, kl: predictedKl, relativeSpeed } = await writeMeasured({ ...measuring, budgetBytes });

  // Where a size was asked for, the stock file competes only if it happens to have that size.
  const stockFits = stockBytes <= budgetBytes && stockBytes >= budgetBytes - SIZE_TOLERANCE * (size ?? 0);
  const heldOut = await heldOutKl([output, stockFits ? stock.path : undefined], {
    ...measuring,
    windows: measuring.sensitivities.heldOutWindows,
    predictions: join(measuring.calibrationDir, 'held-out'),
    openModel: measuring.toolkit.openModel,
  });
  const keepsStock = heldOut.stockKl !== undefined && (heldOut.measuredKl ?? Infinity) >= heldOut.stockKl;
  if (keepsStock) await writeWhole(output, (path) => writeAround(path, stock).then(() => undefined));

  const matrices = tensors.filter(({ shape }) => shape.length > 1);
  return {
    kind: keepsStock ? 'stock' : 'measured',
    heldOut: { ...heldOut, predictedKl },
    ...(!keepsStock && { relativeSpeed }),
    tensors: Object.fromEntries(
      matrices.map(({ name, type }) => [name, keepsStock ? type : (types.get(name) ?? type)]),
    ),
  };
}

async function roomForTensors(size: number, stock: Template): Promise<number> {
  return size - SHARD_BYTES * Math.ceil(size / 1e10) - (await headerOf(stock)).length;
}
