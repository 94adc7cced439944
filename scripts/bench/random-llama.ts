import { randomBytes } from 'node:crypto';
import { copyFile, mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { elementCount } from '../../src/model/safetensors.js';
import { packagePath } from '../../src/support/package.js';

const SAMPLE = packagePath('assets/sample-model');
const HIDDEN = 256;
const LAYER_SHAPES = {
  input_layernorm: [HIDDEN],
  post_attention_layernorm: [HIDDEN],
  'self_attn.q_proj': [HIDDEN, HIDDEN],
  'self_attn.k_proj': [HIDDEN / 2, HIDDEN],
  'self_attn.v_proj': [HIDDEN / 2, HIDDEN],
  'self_attn.o_proj': [HIDDEN, HIDDEN],
  'mlp.gate_proj': [HIDDEN * 2, HIDDEN],
  'mlp.up_proj': [HIDDEN * 2, HIDDEN],
  'mlp.down_proj': [HIDDEN, HIDDEN * 2],
};

interface Size {
  /** Each is 1.2 MB. */
  layers: number;
  /** Each token is 512 bytes of the embedding, which is also the head. */
  vocabulary: number;
  shards?: number;
}

/** Writes a model shaped like the sample, with noise for weights: food for the stand-in converter. Gives their size. */
export async function writeRandomLlama(dir: string, { layers, vocabulary, shards = 1 }: Size): Promise<number> {
  await mkdir(dir, { recursive: true });
  for (const name of ['tokenizer.json', 'tokenizer_config.json']) await copyFile(join(SAMPLE, name), join(dir, name));
  const sample = JSON.parse(await readFile(join(SAMPLE, 'config.json'), 'utf8')) as object;
  const config = { ...sample, num_hidden_layers: layers, vocab_size: vocabulary, tie_word_embeddings: true };
  await writeFile(join(dir, 'config.json'), JSON.stringify(config));

  const tensors = [
    { name: 'model.embed_tokens.weight', shape: [vocabulary, HIDDEN] },
    ...Array.from({ length: layers }, (_, layer) =>
      Object.entries(LAYER_SHAPES).map(([name, shape]) => ({ name: `model.layers.${layer}.${name}.weight`, shape })),
    ).flat(),
    { name: 'model.norm.weight', shape: [HIDDEN] },
  ];
  const weightMap: Record<string, string> = {};
  const pad = (number: number): string => String(number).padStart(5, '0');
  let bytes = 0;
  for (let shard = 0; shard < shards; shard++) {
    const file = `model-${pad(shard + 1)}-of-${pad(shards)}.safetensors`;
    const own = tensors.filter((_, at) => Math.floor((at * shards) / tensors.length) === shard);
    for (const { name } of own) weightMap[name] = file;
    bytes += await writeShard(join(dir, file), own);
  }
  await writeFile(join(dir, 'model.safetensors.index.json'), JSON.stringify({ weight_map: weightMap }));
  return bytes;
}

async function writeShard(path: string, tensors: { name: string; shape: number[] }[]): Promise<number> {
  let bytes = 0;
  const entries = tensors.map(({ name, shape }) => {
    return [name, { dtype: 'BF16', shape, data_offsets: [bytes, (bytes += 2 * elementCount({ shape }))] }];
  });
  const header = Buffer.from(JSON.stringify(Object.fromEntries(entries)));
  const length = Buffer.alloc(8);
  length.writeBigUInt64LE(BigInt(header.length));
  await writeFile(path, [length, header, randomBytes(bytes)]);
  return bytes;
}
