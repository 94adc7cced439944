import { elementCount } from '../../model/safetensors.js';
import { readStateFile } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { Output } from '../engine.js';
import { asBadOutput, badOutput, checkLayers } from '../folder/output.js';
import { readOutput } from '../folder/read-output.js';
import { planNetwork } from '../gguf/convert/conversion.js';
import { layoutPathOf } from '../gguf/quantize.js';
import { isCalibrated } from '../gguf/recipe.js';
import { layoutSchema } from '../layout.js';
import type { Task } from '../task.js';
import { budgetOf, moduleOf, partsOfModel } from './modules.js';
import { describeScheme, widthWithin } from './schemes.js';
import { defaultSchemeIn, storedTensors } from './stored.js';

/** `isOwn` says that our converter wrote it, which is held to the source's every tensor and to the budget. */
export async function verifyMlx(task: Task, isOwn: boolean): Promise<Output> {
  const { recipe, outDir } = task;
  const { config, tensors, files } = await readOutput(outDir);
  if (defaultSchemeIn(config.raw)?.bits !== widthWithin(recipe.bits))
    throw badOutput('config.json does not describe the MLX quant that was asked for');

  const stored = await Promise.resolve()
    .then(() => storedTensors(tensors, config))
    .catch(asBadOutput);
  const bytes = sum(tensors.map((it) => it.sizeBytes));
  const output = { files, bitsPerWeight: (8 * bytes) / sum(stored.map(elementCount)) };
  checkLayers(
    stored.filter(({ packed }) => packed),
    config,
  );
  if (!isOwn) return output;

  const { weights } = await Promise.resolve()
    .then(() => planNetwork({ config, tensors: stored }))
    .catch(asBadOutput);
  if (bytes > budgetOf(partsOfModel(weights, config), recipe)) throw badOutput('it is larger than its bitrate allows');
  if (!isCalibrated(recipe)) return output;

  const layout = await readStateFile(layoutPathOf(task), layoutSchema);
  if (!layout) throw badOutput('it has no record of its layout');
  const odd = stored.find(
    (it) => it.shape.length > 1 && layout.tensors[moduleOf(it)] !== describeScheme(it.packed?.scheme),
  );
  if (odd) throw badOutput(`${odd.name} does not have the bits that were chosen for it`);
  return { ...output, layout };
}
