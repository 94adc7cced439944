import { copyFile, lstat, mkdtemp, readFile, readdir, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { elementCount, encodeSafetensorsHeader } from '../../../src/model/safetensors.js';
import { removeTree } from '../../../src/support/files.js';
import { formatBytes, sum } from '../../../src/support/format.js';
import { packagePath } from '../../../src/support/package.js';
import type { Context, Row, Scenario } from '../scenario.js';
import { type Usage, contractPython, measure, megabytes, ourSide, sidePath } from '../sides/index.js';

const SAMPLE = packagePath('assets/sample-model');
const MEMORY_LIMIT_BYTES = 300e6;
const LAYERS = 60;
const LAYERS_PER_SHARD = 3;
const VOCABULARY = 1024;
/** With these widths the source is 1.1 GB, 4.3 GB and 101 GB. */
const HIDDEN = { small: 832, middle: 1664, large: 8064 };

export const scenario: Scenario = {
  name: 'mend-memory',
  async run(context) {
    const side = await ourSide('mend');
    async function rowFor(work: string, hidden: number, asPytorch: boolean): Promise<Row> {
      const small = await measureMend(context, side, HIDDEN.small, asPytorch);
      const large = await measureMend(context, side, hidden, asPytorch);
      return {
        work,
        ours: megabytes(large.peakBytes),
        beside: `1 GB: ${megabytes(small.peakBytes)}`,
        target: 'under 300 MB',
        met: Math.max(small.peakBytes, large.peakBytes) < MEMORY_LIMIT_BYTES,
      };
    }
    return [
      await rowFor('Peak memory of reading 4 GB of PyTorch files', HIDDEN.middle, true),
      await rowFor('Peak memory of mending a 100 GB source', HIDDEN.large, false),
    ];
  },
};

async function measureMend({ dir, note }: Context, side: string[], hidden: number, asPytorch: boolean): Promise<Usage> {
  const [source, work] = [await mkdtemp(join(dir, 'source-')), await mkdtemp(join(dir, 'work-'))];
  const shardBytes = await writeSparseLlama(source, hidden);
  if (asPytorch) await execa(await contractPython(), [sidePath('to_pytorch.py'), source]);
  const usage = await measure([...side, source, work]);

  const copy = join(work, 'working-copy');
  const files = await Promise.all((await readdir(copy)).map((name) => lstat(join(copy, name))));
  const writtenBytes = sum(files.filter((file) => file.isFile()).map(({ size }) => size));
  if (writtenBytes < Math.min(...shardBytes)) throw new Error(`The mend wrote only ${writtenBytes} bytes.`);
  note(`rewrote ${formatBytes(writtenBytes)} of ${formatBytes(sum(shardBytes))} in ${usage.seconds.toFixed(1)} s`);
  for (const it of [source, work]) await removeTree(it);
  return usage;
}

/** Writes a Llama whose weights are holes, with a value head in its last shard. Returns each shard's size. */
async function writeSparseLlama(dir: string, hidden: number): Promise<number[]> {
  for (const name of ['tokenizer.json', 'tokenizer_config.json']) await copyFile(join(SAMPLE, name), join(dir, name));
  const config = {
    ...(JSON.parse(await readFile(join(SAMPLE, 'config.json'), 'utf8')) as object),
    ...{ hidden_size: hidden, intermediate_size: 3 * hidden, num_hidden_layers: LAYERS, vocab_size: VOCABULARY },
    ...{ head_dim: 64, num_attention_heads: hidden / 64, num_key_value_heads: hidden / 64, tie_word_embeddings: true },
  };
  await writeFile(join(dir, 'config.json'), JSON.stringify(config));

  const count = LAYERS / LAYERS_PER_SHARD;
  const pad = (number: number): string => String(number).padStart(5, '0');
  const weightMap: Record<string, string> = {};
  const sizes = [];
  for (let shard = 0; shard < count; shard++) {
    const shapes = Array.from({ length: LAYERS_PER_SHARD }, (_, at) =>
      layerShapes(shard * LAYERS_PER_SHARD + at, hidden),
    ).flat();
    if (shard === 0) shapes.push(['model.embed_tokens.weight', [VOCABULARY, hidden]]);
    if (shard === count - 1) shapes.push(['model.norm.weight', [hidden]], ['v_head.summary.weight', [1, hidden]]);
    const tensors = shapes.map(([name, shape]) => ({
      name,
      shape,
      dtype: 'BF16',
      sizeBytes: 2 * elementCount({ shape }),
    }));
    const file = `model-${pad(shard + 1)}-of-${pad(count)}.safetensors`;
    for (const { name } of tensors) weightMap[name] = file;
    const header = encodeSafetensorsHeader(tensors);
    const bytes = sum(tensors.map(({ sizeBytes }) => sizeBytes));
    await writeFile(join(dir, file), header);
    await truncate(join(dir, file), header.length + bytes);
    sizes.push(bytes);
  }
  await writeFile(join(dir, 'model.safetensors.index.json'), JSON.stringify({ weight_map: weightMap }));
  return sizes;
}

function layerShapes(layer: number, hidden: number): [name: string, shape: number[]][] {
  const shapes = {
    input_layernorm: [hidden],
    post_attention_layernorm: [hidden],
    ...Object.fromEntries(['q', 'k', 'v', 'o'].map((part) => [`self_attn.${part}_proj`, [hidden, hidden]])),
    'mlp.gate_proj': [3 * hidden, hidden],
    'mlp.up_proj': [3 * hidden, hidden],
    'mlp.down_proj': [hidden, 3 * hidden],
  };
  return Object.entries(shapes).map(([name, shape]) => [`model.layers.${layer}.${name}.weight`, shape]);
}
