// Measures how long each of ggml's types takes in generating, for the table that the layout search uses.
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { z } from 'zod';
import { headerOf } from '../../src/formats/gguf/child/calibrated/write.js';
import { readHeader } from '../../src/formats/gguf/header-reader.js';
import { bytesOf } from '../../src/formats/gguf/stock-mix.js';
import { bindAlgebra } from '../../src/llama/algebra.js';
import { TENSOR_TYPES, type TensorType } from '../../src/llama/ggml.js';
import { loadLlama } from '../../src/llama/library.js';
import { generatingSpeed } from './llama-bench.js';

const BLOCK = TENSOR_TYPES.Q4_K.block;
const flags = z
  .object({ gguf: z.string(), tools: z.string() })
  .parse(
    new Command('bench:types')
      .requiredOption('--gguf <file>', "a model whose rows divide by 256, and that is larger than the CPU's cache")
      .requiredOption('--tools <dir>', 'holds llama-bench')
      .parse()
      .opts(),
  );
const [header, algebra] = [await readHeader(flags.gguf), bindAlgebra(loadLlama())];
const noise = Float32Array.from({ length: 97 * BLOCK }, () => (Math.random() - 0.5) / 25);
const dir = await mkdtemp(join(tmpdir(), 'quantsmith-bench-types-'));

try {
  const reference = await speedOf('Q4_K');
  for (const type of Object.keys(TENSOR_TYPES) as TensorType[])
    if (TENSOR_TYPES[type].block > 1) console.log(`${type}: ${(reference / (await speedOf(type))).toFixed(2)}`);
} finally {
  await rm(dir, { recursive: true, force: true });
}

/** The weights' values make no difference to the time, so every matrix repeats the same noise. */
async function speedOf(type: TensorType): Promise<number> {
  const types = new Map(header.tensors.filter(({ shape }) => shape.length > 1).map(({ name }) => [name, type]));
  async function* chunks(): AsyncGenerator<Uint8Array> {
    yield await headerOf({ path: flags.gguf, header, metadata: {} }, types);
    for (const tensor of header.tensors) {
      const own = types.get(tensor.name) ?? tensor.type;
      yield Buffer.alloc(bytesOf({ ...tensor, type: own }), patternOf(own));
    }
  }
  const patterns = new Map<TensorType, Uint8Array>();
  function patternOf(own: TensorType): Uint8Array {
    const pattern = patterns.get(own) ?? algebra.encode(own, noise, BLOCK, new Float32Array(BLOCK).fill(1));
    patterns.set(own, pattern);
    return pattern;
  }
  const path = join(dir, 'model.gguf');
  await writeFile(path, chunks());
  return generatingSpeed(flags.tools, path, 8);
}
