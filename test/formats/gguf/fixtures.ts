import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { createGgufEngine } from '../../../src/formats/gguf/engine.js';
import { fileNameOf } from '../../../src/formats/gguf/replacing.js';
import { parseModelConfig } from '../../../src/model/config.js';
import { openFolder } from '../../../src/model/folder.js';
import { bitsIn } from '../../../src/formats/gguf/types.js';
import { elementCount, readTensors } from '../../../src/model/safetensors.js';
import { scratchDir, silentLog } from '../../helpers/scratch.js';
import { SAMPLE } from '../../helpers/world.js';

export function newEngine(options = {}) {
  return createGgufEngine({
    limits: { timeoutMs: 300_000, stallMs: 120_000, killGraceMs: 1000 },
    log: silentLog,
    ...options,
  });
}

export function recipeOf(label, headBits = 6) {
  return { format: 'gguf', label, bits: bitsIn(label), headBits, calRows: null, calCols: null, hq: false };
}

export function taskFor(sourceDir, recipe, overrides = {}) {
  const root = scratchDir();
  const dirs = { workDir: join(root, 'work'), sharedDir: join(root, 'shared'), outDir: join(root, 'out') };
  for (const dir of Object.values(dirs)) mkdirSync(dir);
  const quiet = { signal: new AbortController().signal, onProgress() {}, onWarning() {}, onNotice() {} };
  return { recipe, name: 'tiny', sourceDir, devices: [], ...dirs, ...quiet, ...overrides };
}

export const outputOf = (task) => join(task.outDir, fileNameOf(task.name, task.recipe));
export const convertedOf = (task) => join(task.sharedDir, 'source.gguf');

export async function factsOf(dir) {
  const snapshot = await openFolder(dir);
  const weights = snapshot.files.filter(({ path }) => path.endsWith('.safetensors'));
  const tensors = (await Promise.all(weights.map((file) => readTensors(snapshot, file)))).flat();
  const config = parseModelConfig(readFileSync(join(dir, 'config.json')));
  return { snapshot, config, weights, tensors, parameters: tensors.reduce((n, it) => n + elementCount(it), 0) };
}

export const refusal = (code, why) =>
  expect.objectContaining({ name: 'Refusal', code, message: expect.stringContaining(why) });

export const BYTE_LEVEL = { type: 'ByteLevel', add_prefix_space: false, use_regex: true };

export function tinyTokenizer({ model = {}, ...rest } = {}) {
  return {
    added_tokens: [
      { id: 4, content: '<s>', special: true },
      { id: 5, content: '</s>', special: true },
    ],
    pre_tokenizer: BYTE_LEVEL,
    model: { type: 'BPE', vocab: { a: 0, b: 1, Ġ: 2, ab: 3 }, merges: [['a', 'b']], ...model },
    ...rest,
  };
}

export const TINY_CONFIG = {
  architectures: ['LlamaForCausalLM'],
  num_hidden_layers: 1,
  hidden_size: 256,
  intermediate_size: 256,
  num_attention_heads: 4,
  num_key_value_heads: 1,
  vocab_size: 32,
  eos_token_id: 5,
};

/** Writes a BF16 Llama of noise. */
export function tinyModel({ config: changes = {}, firstWeight = 0x3c00 } = {}) {
  const config = { ...TINY_CONFIG, ...changes };
  const { hidden_size: hidden, intermediate_size: wide, vocab_size: vocab } = config;
  const keys = (hidden / config.num_attention_heads) * config.num_key_value_heads;
  const shapes = { 'model.embed_tokens.weight': [vocab, hidden], 'model.norm.weight': [hidden] };
  if (!config.tie_word_embeddings) shapes['lm_head.weight'] = [vocab, hidden];
  const layer = {
    input_layernorm: [hidden],
    post_attention_layernorm: [hidden],
    'self_attn.q_proj': [hidden, hidden],
    'self_attn.k_proj': [keys, hidden],
    'self_attn.v_proj': [keys, hidden],
    'self_attn.o_proj': [hidden, hidden],
    'mlp.gate_proj': [wide, hidden],
    'mlp.up_proj': [wide, hidden],
    'mlp.down_proj': [hidden, wide],
  };
  for (let index = 0; index < config.num_hidden_layers; index++) {
    for (const [name, shape] of Object.entries(layer)) shapes[`model.layers.${index}.${name}.weight`] = shape;
  }

  const entries = {};
  let end = 0;
  for (const [name, shape] of Object.entries(shapes)) {
    entries[name] = { dtype: 'BF16', shape, data_offsets: [end, (end += 2 * elementCount({ shape }))] };
  }
  const data = new Uint16Array(end / 2).map((_, at) => 0x3c00 | ((Math.imul(at, 2654435761) >>> 16) & 0x81ff));
  data[0] = firstWeight;
  const header = Buffer.from(JSON.stringify(entries));
  const length = Buffer.from(BigUint64Array.of(BigInt(header.length)).buffer);

  const dir = scratchDir();
  writeFileSync(join(dir, 'model.safetensors'), Buffer.concat([length, header, Buffer.from(data.buffer)]));
  writeFileSync(join(dir, 'config.json'), JSON.stringify(config));
  writeFileSync(join(dir, 'tokenizer.json'), JSON.stringify(tinyTokenizer()));
  return dir;
}

/** A copy of the sample model with this chat template. */
export function sampleWith(template) {
  const dir = scratchDir();
  cpSync(SAMPLE, dir, { recursive: true });
  const path = join(dir, 'tokenizer_config.json');
  writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), chat_template: template }));
  return dir;
}
