import { expect, test } from 'vitest';
import { vramToRun } from '../../src/formats/run/memory.js';
import { parseModelConfig } from '../../src/model/config.js';
import { footprintOf } from '../../src/model/footprint.js';
import { GIB, formatVram } from '../../src/model/run-memory.js';

const dense = {
  hidden_size: 4096,
  num_hidden_layers: 32,
  num_attention_heads: 32,
  num_key_value_heads: 8,
  vocab_size: 128_256,
};
const footprint = (config) => footprintOf(parseModelConfig(Buffer.from(JSON.stringify(config))));

test.each([
  ['grouped-query attention', dense, 131_072],
  ['no key-value head count', { ...dense, num_key_value_heads: undefined }, 524_288],
  ['a nested config with its own head size', { text_config: { ...dense, head_dim: 256 } }, 262_144],
  ['linear layers', { ...dense, layer_types: ['linear_attention', 'full_attention', 'sliding_attention'] }, 8192],
  ['state-space layers', { ...dense, hybrid_override_pattern: 'M-M*-M' }, 4096],
  ['latent attention', { ...dense, kv_lora_rank: 512, qk_rope_head_dim: 64 }, 36_864],
  ['layers with heads of their own', { ...dense, per_layer_config: { 1: { head_dim: 256 } } }, 135_168],
  ['no head count', { ...dense, num_attention_heads: undefined }, undefined],
])('the cache of a model with %s', (_, config, bytesPerToken) => {
  expect(footprint(config)?.cacheBytesPerToken).toBe(bytesPerToken);
});

test('VRAM is weights, cache and runtime, with no more context than the model takes', () => {
  const short = footprint({ ...dense, max_position_embeddings: 16_384 });
  expect(vramToRun(short, { format: 'gguf' }, 5 * GIB)).toBe(6.75 * GIB);
  expect(vramToRun(short, { format: 'gguf' }, 5 * GIB, { context: 100_000 })).toBe(7.75 * GIB);
  expect(vramToRun(short, { format: 'exl3' }, 5 * GIB)).toBe(6.75 * GIB - 128_256 * 4096 * 2);
  expect(formatVram(8.01 * GIB)).toBe('8.1 GiB');
});
