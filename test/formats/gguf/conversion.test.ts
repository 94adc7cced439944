import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readArchitecture } from '../../../src/formats/gguf/convert/architecture.js';
import { convertFloats } from '../../../src/model/floats.js';
import { planWeights } from '../../../src/formats/gguf/convert/weights.js';
import { parseModelConfig } from '../../../src/model/config.js';
import { TINY_CONFIG, factsOf, refusal, tinyModel } from './fixtures.js';

const read = (changes) =>
  readArchitecture(parseModelConfig(Buffer.from(JSON.stringify({ ...TINY_CONFIG, ...changes }))));

describe('the architecture', () => {
  test.each([
    [{ architectures: ['MixtralForCausalLM'] }, 'MixtralForCausalLM'],
    [{ hidden_act: 'gelu' }, 'gelu'],
    [{ partial_rotary_factor: 0.5 }, 'partial rope'],
    [{ rope_scaling: { type: 'longrope', factor: 4 } }, 'longrope'],
    [{ rope_scaling: { type: 'yarn', factor: 4, beta_fast: 16 } }, 'beta_fast'],
    [{ rope_parameters: { rope_type: 'yarn', factor: 4, attention_factor: 1 } }, 'attention_factor'],
    [{ architectures: ['Qwen2ForCausalLM'], rope_scaling: { rope_type: 'llama3', factor: 8 } }, 'llama3'],
    [{ architectures: ['Qwen2ForCausalLM'], head_dim: 32 }, 'size 32'],
  ])('is refused with %j, which llama.cpp would run differently', (changes, why) => {
    expect(() => read(changes)).toThrow(refusal('unsupported_architecture', why));
  });

  test('names the setting that makes no sense', () => {
    expect(() => read({ num_hidden_layers: 1e9 })).toThrow(refusal('invalid_config', 'num_hidden_layers'));
  });

  test('has the same rope in the old spelling and the new', () => {
    const scaling = { factor: 4, original_max_position_embeddings: 512 };
    const old = read({ rope_theta: 5e5, rope_scaling: { type: 'yarn', ...scaling } });
    expect(read({ rope_parameters: { rope_type: 'yarn', rope_theta: 5e5, ...scaling } })).toEqual(old);
    expect(old.metadata).toMatchObject({
      'llama.rope.freq_base': { float: 5e5 },
      'llama.rope.scaling.type': 'yarn',
      'llama.rope.scaling.original_context_length': 512,
    });
  });

  test('warns of a sliding window only where it is in use', () => {
    const window = { sliding_window: 4096 };
    expect(read({ architectures: ['MistralForCausalLM'], ...window }).warnings).toEqual([
      expect.stringContaining('4096'),
    ]);
    expect(read({ architectures: ['Qwen2ForCausalLM'], ...window, use_sliding_window: false }).warnings).toEqual([]);
  });
});

describe('the weights', () => {
  test.each([
    ['lm_head.weight is missing', (all) => all.filter(({ name }) => name !== 'lm_head.weight')],
    ['F8_E4M3', (all) => all.map((it) => ({ ...it, dtype: 'F8_E4M3' }))],
    ['no place for score.weight', (all) => [...all, { ...all[0], name: 'score.weight' }]],
    ['more than one file', (all) => [...all, all[0]]],
    ['config.json implies', (all) => all.map((it) => ({ ...it, shape: it.shape.toReversed() }))],
    ['wrong number of bytes', (all) => all.map((it) => ({ ...it, sizeBytes: 2 }))],
  ])('are refused with "%s"', async (why, spoil) => {
    const { tensors } = await factsOf(tinyModel());
    expect(() => planWeights(read({}), spoil(tensors))).toThrow(refusal('unsupported_weights', why));
  });

  test('leave out the rope table of old checkpoints', async () => {
    const { tensors } = await factsOf(tinyModel());
    const table = { ...tensors[0], name: 'model.layers.0.self_attn.rotary_emb.inv_freq' };
    expect(planWeights(read({}), [...tensors, table])).toHaveLength(tensors.length);
  });
});

describe('F32 to F16', () => {
  const convert = (values, from, Target) => {
    const target = Buffer.alloc(2 * values.byteLength);
    convertFloats(Buffer.from(values.buffer), from, from === 'F32' ? 'F16' : 'F32', target);
    return new Target(target.buffer, 0, values.length);
  };
  const finite = Uint16Array.from({ length: 0x7c00 }, (_, bits) => bits);
  const values = convert(finite, 'F16', Float32Array);

  test('keeps every value that F16 has, and overflows to infinity', () => {
    expect([values[1], values[0x3c00], values[0x7bff]]).toEqual([2 ** -24, 1, 65504]);
    expect(convert(values, 'F32', Uint16Array).join()).toBe(finite.join());
    expect([...convert(Float32Array.of(65520, -1e9, NaN), 'F32', Uint16Array)]).toEqual([0x7c00, 0xfc00, 0x7e00]);
  });

  test('rounds to the nearest, and a tie to the even one', () => {
    const roundsBetween = (below) => {
      const between = Float32Array.from(
        [0.49, 0.5, 0.51],
        (it) => values[below] + it * (values[below + 1] - values[below]),
      );
      expect([...convert(between, 'F32', Uint16Array)]).toEqual([below, below + (below % 2), below + 1]);
    };
    fc.assert(fc.property(fc.nat(0x7bfe), roundsBetween), { seed: 1, numRuns: 500 });
  });
});
