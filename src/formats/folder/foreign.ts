import { z } from 'zod';
import { parseModelConfig } from '../../model/config.js';
import { readFolderFacts } from '../../model/facts.js';
import { decodeFloats, isFloatType } from '../../model/floats.js';
import { parseModelJson } from '../../model/json.js';
import { LIMITS } from '../../model/limits.js';
import type { Json } from '../../model/mends/mend.js';
import { type Tensor, readTensors } from '../../model/safetensors.js';
import { type RepoFile, type Snapshot, type SourceFacts, readWhole } from '../../model/source.js';
import type { Format } from '../format.js';
import { ROUNDING_TOLERANCE, otherModel, relativeError } from '../same-model.js';
import type { QuantTask } from '../task.js';
import { isSideFile } from './output.js';

const SIZES = ['layers', 'hiddenSize', 'vocabSize'] as const;
const SAMPLE_VALUES = 2 ** 16;
const vocabularySchema = z.object({ model: z.object({ vocab: z.record(z.string(), z.number()) }) });

/** A repo or a folder holds one such quant. `labelOf` names it from its config, or gives nothing for another format's. */
export function folderQuants(labelOf: (config: Json) => string | undefined): NonNullable<Format['quantsIn']> {
  return async (snapshot) => {
    const bytes = await readWhole(snapshot, 'config.json', LIMITS.configBytes);
    const label = bytes && labelOf(parseModelConfig(bytes).raw);
    const files = snapshot.files.filter(({ path }) => /^config\.json$|\.safetensors$/.test(path) || isSideFile(path));
    const hasWeights = files.some(({ path }) => path.endsWith('.safetensors'));
    return label === undefined || !hasWeights ? [] : [{ label, files }];
  };
}

/** Throws unless someone's quant has the source's sizes and vocabulary, and its tensors that are not quantized. */
export async function checkSameModel({ sourceDir, outDir }: QuantTask): Promise<void> {
  const [source, quant] = [await readFolderFacts(sourceDir), await readFolderFacts(outDir)];
  if (SIZES.some((size) => source.config[size] !== quant.config[size]))
    throw otherModel('its layers, its width or its vocabulary differ in size');
  const [ours, theirs] = [await vocabularyOf(source.snapshot), await vocabularyOf(quant.snapshot)];
  if (ours && theirs && Object.entries(ours).some(([token, id]) => theirs[token] !== id))
    throw otherModel('its vocabulary differs');

  // A norm may be stored with an offset or a scale folded in, which the embedding never is.
  const original = source.tensors.find(({ name }) => name.endsWith('embed_tokens.weight'));
  const copy = quant.tensors.find(({ name }) => name === original?.name);
  const [before, after] = [await startOf(source, original), await startOf(quant, copy)];
  if (before && after && relativeError(before, after) > ROUNDING_TOLERANCE) throw otherModel('its embedding differs');
}

async function vocabularyOf(snapshot: Snapshot): Promise<Record<string, number> | undefined> {
  const bytes = await readWhole(snapshot, 'tokenizer.json', LIMITS.tokenizerBytes);
  return bytes && vocabularySchema.safeParse(parseModelJson(bytes, 'tokenizer.json')).data?.model.vocab;
}

async function startOf({ snapshot }: SourceFacts, tensor: Tensor | undefined): Promise<Float32Array | undefined> {
  if (!tensor || !isFloatType(tensor.dtype)) return undefined;
  const length = Math.min(tensor.sizeBytes, SAMPLE_VALUES * (tensor.dtype === 'F32' ? 4 : 2));
  return decodeFloats(await snapshot.read(tensor.file, tensor.offset, length), tensor.dtype);
}

export async function checkSafetensors(snapshot: Snapshot, files: readonly RepoFile[]): Promise<void> {
  for (const file of files.filter(({ path }) => path.endsWith('.safetensors'))) await readTensors(snapshot, file);
}
