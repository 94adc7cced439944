import { join } from 'node:path';
import { z } from 'zod';
import { parseModelConfig } from '../../model/config.js';
import { openFolder } from '../../model/folder.js';
import { LIMITS } from '../../model/limits.js';
import { type Tensor, elementCount, readTensors } from '../../model/safetensors.js';
import { type Snapshot, readWhole } from '../../model/source.js';
import { sum } from '../../support/format.js';
import type { Output } from '../engine.js';
import { badOutput, asBadOutput, checkLayers, isSideFile } from '../folder/output.js';
import { type Part, partOf } from '../folder/parts.js';
import type { Task } from '../task.js';
import { readMeasurement } from './measurement.js';
import { MEASUREMENT_FILE } from './pass.js';
import { readPerplexity } from './perplexity.js';

const SHARD = /^output(?:-\d{5}-of-(\d{5}))?\.safetensors$/;
const PIECES = ['q_weight', 'q_invperm', 'q_scale', 'q_scale_max', 'q_groups'];
const RUINED_PERPLEXITY = 30;
/** The converter picks from fixed mixes, so it cannot always reach a target near 2 or 8. */
const NOTABLE_MISS_BITS = 0.25;

const settingsSchema = z.object({ quant_method: z.literal('exl2'), bits: z.number(), head_bits: z.number() });

export async function verify(task: Task): Promise<Output> {
  const { outDir, recipe } = task;
  const output = await checkFiles(await openFolder(outDir), task).catch(asBadOutput);
  if (!(await readMeasurement(join(outDir, MEASUREMENT_FILE)))) throw badOutput(`${MEASUREMENT_FILE} is missing`);
  if (Math.abs(output.bitsPerWeight - recipe.bits) > NOTABLE_MISS_BITS) {
    task.onWarning(`Its layers came to ${output.bitsPerWeight} bits, not the ${recipe.bits} that were asked for.`);
  }

  const perplexity = await readPerplexity(outDir);
  if (perplexity === undefined) throw badOutput('the converter gave no calibration perplexity');
  if (Number(perplexity) < RUINED_PERPLEXITY) return output;
  const ruin = `Its calibration perplexity is ${perplexity}, and a sound quant stays below ${RUINED_PERPLEXITY}.`;
  return { ...output, ruin };
}

async function checkFiles(folder: Snapshot, { recipe }: Task): Promise<Output> {
  const paths = folder.files.map(({ path }) => path);
  const configBytes = await readWhole(folder, 'config.json', LIMITS.tokenizerBytes);
  if (!configBytes) throw badOutput('config.json is missing');
  if (!paths.includes('tokenizer.json')) throw badOutput('tokenizer.json is missing');
  const config = parseModelConfig(configBytes);
  const settings = settingsSchema.safeParse(config.raw.quantization_config).data;
  if (settings?.bits !== recipe.bits || settings.head_bits !== recipe.headBits) {
    throw badOutput('config.json does not describe the EXL2 quant that was asked for');
  }

  const shards = folder.files.filter(({ path }) => SHARD.test(path));
  if (shards.length === 0 || shards.some(({ path }) => Number(SHARD.exec(path)?.[1] ?? 1) !== shards.length)) {
    throw badOutput('its weights are not all there');
  }
  const tensors = (await Promise.all(shards.map((file) => readTensors(folder, file)))).flat();
  const matrices = matricesOf(tensors);
  const inPart = (part: Part) => (it: { name: string }) => partOf(it.name, config) === part;
  const body = matrices.filter(inPart('layer'));
  checkLayers(body, config);
  if (!matrices.some(inPart('head'))) throw badOutput('the output layer is missing');
  if (!tensors.some(inPart('embedding'))) throw badOutput('the embeddings are missing');

  // The converter also copies the source's card, and its index, which no longer fits.
  const files = [...shards.map(({ path }) => path), 'config.json', MEASUREMENT_FILE, ...paths.filter(isSideFile)];
  const bits = (8 * sum(body.map((it) => it.bytes))) / sum(body.map((it) => it.weights));
  return { files: files.sort(), bitsPerWeight: Number(bits.toFixed(2)) };
}

/** `q_invperm` has an entry for each input, and `q_weight` a column for each output. */
function matricesOf(tensors: Tensor[]): { name: string; bytes: number; weights: number }[] {
  const byName = new Map(tensors.map((it) => [it.name, it]));
  return tensors
    .filter(({ name }) => name.endsWith('.q_weight'))
    .map(({ name, shape }) => {
      const piece = (suffix: string): Tensor => {
        const wanted = name.replace(/q_weight$/, suffix);
        const found = byName.get(wanted);
        if (!found) throw badOutput(`${wanted} is missing`);
        return found;
      };
      const bytes = sum(PIECES.map((it) => piece(it).sizeBytes));
      return { name, bytes, weights: elementCount(piece('q_invperm')) * (shape[1] ?? 0) };
    });
}
