import { randomFillSync } from 'node:crypto';
import { copyFile, mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { elementCount } from '../../src/model/safetensors.js';
import { packagePath } from '../../src/support/package.js';

const SAMPLE = packagePath('assets/sample-model');
const layerShapes = (hidden: number): Record<string, number[]> => ({
  input_layernorm: [hidden],
  post_attention_layernorm: [hidden],
  'self_attn.q_proj': [hidden, hidden],
  'self_attn.k_proj': [hidden / 2, hidden],
  'self_attn.v_proj': [hidden / 2, hidden],
  'self_attn.o_proj': [hidden, hidden],
  'mlp.gate_proj': [hidden * 2, hidden],
  'mlp.up_proj': [hidden * 2, hidden],
  'mlp.down_proj': [hidden, hidden * 2],
});

interface Size {
  /** Each is 1.2 MB at the sample's width. */
  layers: number;
  /** Each token is 512 bytes of the embedding, which is also the head. */
  vocabulary: number;
  shards?: number;
  hidden?: number;
}

/** Writes a model shaped like the sample, with noise for weights, and returns their size. */
export async function writeRandomLlama(dir: string, size: Size): Promise<number> {
  const { layers, vocabulary, shards = 1, hidden = 256 } = size;
  await mkdir(dir, { recursive: true });
  for (const name of ['tokenizer.json', 'tokenizer_config.json']) await copyFile(join(SAMPLE, name), join(dir, name));
  const sample = JSON.parse(await readFile(join(SAMPLE, 'config.json'), 'utf8')) as object;
  const widths = { hidden_size: hidden, intermediate_size: 2 * hidden, head_dim: 64 };
  const heads = { num_attention_heads: hidden / 64, num_key_value_heads: hidden / 128 };
  const config = {
    ...sample,
    ...widths,
    ...heads,
    num_hidden_layers: layers,
    vocab_size: vocabulary,
    tie_word_embeddings: true,
  };
  await writeFile(join(dir, 'config.json'), JSON.stringify(config));

  const tensors = [
    { name: 'model.embed_tokens.weight', shape: [vocabulary, hidden] },
    ...Array.from({ length: layers }, (_, layer) =>
      Object.entries(layerShapes(hidden)).map(([name, shape]) => ({
        name: `model.layers.${layer}.${name}.weight`,
        shape,
      })),
    ).flat(),
    { name: 'model.norm.weight', shape: [hidden] },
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
  // The mask keeps every weight finite and small.
  const noise = randomFillSync(new Uint16Array(bytes / 2)).map((bits) => (bits & 0x80ff) | 0x3c00);
  await writeFile(path, [length, header, noise]);
  return bytes;
}
