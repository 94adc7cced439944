import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFolderFacts } from '../../src/model/facts.js';
import { decodeFloats } from '../../src/model/floats.js';
import { safetensorsFile, writeFiles } from './models.js';
import { scratchDir } from './scratch.js';
import { SAMPLE } from './world.js';

const JSON_FILES = ['config.json', 'generation_config.json', 'tokenizer.json', 'tokenizer_config.json'];

/** A model's tensors by name, each with its `data`. */
export async function tensorsIn(dir) {
  const { snapshot, tensors } = await readFolderFacts(dir);
  const read = tensors.map(async ({ name, dtype, shape, file, offset, sizeBytes }) => [
    name,
    { dtype, shape, data: Buffer.from(await snapshot.read(file, offset, sizeBytes)) },
  ]);
  return Object.fromEntries(await Promise.all(read));
}

/** A folder with the sample model after `edit`, which gets its `files`, with JSON parsed, and its `tensors`. */
export async function editedSample(edit) {
  const files = Object.fromEntries(
    JSON_FILES.map((name) => [name, JSON.parse(readFileSync(join(SAMPLE, name), 'utf8'))]),
  );
  const model = { files, config: files['config.json'], tensors: await tensorsIn(SAMPLE) };
  edit(model);
  if (model.tensors) files['model.safetensors'] = safetensorsFile(model.tensors);
  const asSaved = (it) => (typeof it === 'string' || Buffer.isBuffer(it) ? it : JSON.stringify(it));
  return writeFiles(scratchDir(), Object.fromEntries(Object.entries(files).map(([path, it]) => [path, asSaved(it)])));
}

export const valuesOf = ({ dtype, data }) => decodeFloats(new Uint8Array(data), dtype);
export const inF32 = (shape, values) => ({ dtype: 'F32', shape, data: Buffer.from(Float32Array.from(values).buffer) });
