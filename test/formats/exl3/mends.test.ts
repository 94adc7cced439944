import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { formatNamed } from '../../../src/formats/index.js';
import { readFolderFacts } from '../../../src/model/facts.js';
import { mendSource } from '../../../src/model/mends/apply.js';
import { writeWorkingCopy } from '../../../src/model/working-copy.js';
import { tinyModelFiles, writeFiles } from '../../helpers/models.js';
import { scratchDir } from '../../helpers/scratch.js';

const PLAIN = { rope_type: 'default', rope_theta: 1e4 };
const LINEAR = { rope_type: 'linear', factor: 8 };
const YARN = { rope_type: 'yarn', factor: 4, original_max_position_embeddings: 128 };
const EXPERTS = 'model.layers.0.mlp.experts';

/** What the engine finds in the working copy of a tiny model. */
async function prepared(architecture, config = {}, { format = 'exl3', files = {}, tensors = {} } = {}) {
  const model = tinyModelFiles({
    config: { architectures: [architecture], rope_theta: undefined, ...config },
    extraTensors: tensors,
  });
  const [sourceDir, dir] = [await writeFiles(scratchDir(), { ...model, ...files }), scratchDir()];
  const mended = await mendSource(await readFolderFacts(sourceDir), formatNamed(format).mends);
  await writeWorkingCopy(mended, { sourceDir, dir }, { signal: new AbortController().signal, onProgress() {} });
  const copy = await readFolderFacts(dir);
  return {
    codes: mended.mends.map(({ code }) => code),
    config: copy.config.raw,
    names: copy.tensors.map(({ name }) => name),
    json: async (path) => JSON.parse(await readFile(join(dir, path), 'utf8')),
    async values(name) {
      const { file, offset, sizeBytes } = copy.tensors.find((it) => it.name === name);
      const words = new Uint16Array(new Uint8Array(await copy.snapshot.read(file, offset, sizeBytes)).buffer);
      return [...new Float32Array(Uint32Array.from(words, (it) => it << 16).buffer)];
    },
  };
}

const f32 = (shape, values) => ({ dtype: 'F32', shape, data: new Uint8Array(Float32Array.from(values).buffer) });
function counting(shape) {
  const floats = Float32Array.from({ length: shape.reduce((a, b) => a * b) }, (_, at) => at);
  const halves = Uint16Array.from(new Uint32Array(floats.buffer), (it) => it >>> 16);
  return { dtype: 'BF16', shape, data: new Uint8Array(halves.buffer) };
}

describe('rotary settings', () => {
  const nested = (full, sliding = PLAIN) => ({ rope_parameters: { full_attention: full, sliding_attention: sliding } });

  test.each([
    ['exl3', 'Llama', { rope_parameters: { ...LINEAR, rope_theta: 5e5 } }],
    ['exl3', 'Llama', { rope_theta: 5e5, rope_scaling: { ...YARN, type: 'yarn' } }],
    ['exl3', 'Laguna', nested(LINEAR)],
    ['exl2', 'Llama', { rope_parameters: PLAIN }],
    ['exl2', 'Llama', { rope_theta: 5e5, rope_scaling: LINEAR }],
  ])('that %s reads rightly in %s are left alone: %j', async (format, family, config) => {
    expect((await prepared(`${family}ForCausalLM`, config, { format })).codes).toEqual([]);
  });

  test.each([
    [
      'exl3',
      'Olmo3',
      nested({ ...YARN, rope_theta: 5e5 }, { rope_theta: 5e5 }),
      { rope_theta: 5e5, rope_scaling: YARN },
    ],
    ['exl3', 'Llama', { rope_theta: 1e4, rope_parameters: { rope_theta: 5e5 } }, { rope_theta: 5e5 }],
    ['exl3', 'Qwen2', { rope_scaling: YARN, max_position_embeddings: 128 }, { max_position_embeddings: 512 }],
    ['exl2', 'Llama', { rope_parameters: { ...LINEAR, rope_theta: 5e5 } }, { rope_theta: 5e5, rope_scaling: LINEAR }],
    ['exl2', 'Glm4', { rope_parameters: { ...PLAIN, partial_rotary_factor: 0.5 } }, { partial_rotary_factor: 0.5 }],
    ['exl2', 'Llama', { rope_scaling: { ...LINEAR, type: 'linear' } }, { rope_scaling: { type: 'linear', factor: 8 } }],
  ])('that %s would lose in %s are repeated: %j', async (format, family, config, wanted) => {
    const mended = (await prepared(`${family}ForCausalLM`, config, { format })).config;
    for (const [key, value] of Object.entries(wanted)) expect(mended[key]).toEqual(value);
  });

  test.each([
    ['Gemma3', nested(LINEAR, { rope_theta: 5e4 })],
    ['Gemma3', { rope_local_base_freq: 5e4 }],
    ['Olmo3', nested(YARN, YARN)],
  ])('of the sliding layers of %s, which no key reaches, are refused: %j', async (family, config) => {
    const refusal = { code: 'invalid_config', message: expect.stringContaining('sliding-window') };
    await expect(prepared(`${family}ForCausalLM`, config)).rejects.toMatchObject(refusal);
  });
});

test.each([
  ['Qwen3MoeForCausalLM', { num_local_experts: 8 }, { num_experts: 8 }],
  ['HYV3ForCausalLM', { num_nextn_predict_layers: 1 }, { num_nextn_predict_layers: 0 }],
  ['NemotronHForCausalLM', { layers_block_type: ['linear_attention', 'mlp'] }, { layers_block_type: ['mamba', 'mlp'] }],
  [
    'Gemma4ForConditionalGeneration',
    {
      text_config: { layer_types: ['sliding_attention', 'full_attention'], per_layer_config: { 1: { head_dim: 512 } } },
    },
    { text_config: { global_head_dim: 512 } },
  ],
  [
    'Gemma3ForCausalLM',
    { layer_types: ['sliding_attention', 'full_attention'] },
    {
      architectures: ['Gemma3ForConditionalGeneration'],
      layer_types: ['sliding_attention', 'full_attention'],
      text_config: { hidden_size: 256 },
    },
  ],
])('the config of %s gets the keys that ExLlamaV3 reads', async (architecture, config, wanted) => {
  expect((await prepared(architecture, config)).config).toMatchObject(wanted);
});

test.each([
  ['Qwen3_5ForCausalLM', 'model.language_model.norm.weight'],
  ['Gemma3ForCausalLM', 'language_model.model.norm.weight'],
])('the tensors of %s get the names of its multimodal family', async (architecture, name) => {
  expect((await prepared(architecture)).names).toContain(name);
});

describe('image settings', () => {
  const QWEN = 'Qwen3VLForConditionalGeneration';
  const settings = { image_processor_type: 'Qwen2VLImageProcessorFast', patch_size: 32 };

  test('are taken from processor_config.json, under the name that the loader knows', async () => {
    const image_processor = { ...settings, image_processor_type: 'Qwen2VLImageProcessor' };
    const { json } = await prepared(
      QWEN,
      {},
      { files: { 'processor_config.json': JSON.stringify({ image_processor }) } },
    );
    expect(await json('preprocessor_config.json')).toEqual(settings);
  });

  test('are left alone when the loader reads them', async () => {
    const files = { 'preprocessor_config.json': JSON.stringify(settings) };
    expect((await prepared(QWEN, {}, { files })).codes).toEqual([]);
  });

  test("follow the model's own tower when the source has none", async () => {
    const { json } = await prepared(QWEN, { vision_config: { patch_size: 16, spatial_merge_size: 2 } });
    expect(await json('preprocessor_config.json')).toMatchObject({ patch_size: 16, merge_size: 2 });
  });
});

describe('experts', () => {
  /** E4M3 has 1 at 0x38 and -3 at 0xc4. */
  const fp8 = (shape, byte = 0x38) => ({
    dtype: 'F8_E4M3',
    shape,
    data: Buffer.alloc(
      shape.reduce((a, b) => a * b),
      byte,
    ),
  });
  const down = (tensors, config = {}) => {
    const named = Object.entries(tensors).map(([end, it]) => [`${EXPERTS}.down_proj${end}`, it]);
    return prepared('Qwen3_5MoeForCausalLM', config, { tensors: Object.fromEntries(named) });
  };
  const DOWN = 'model.language_model.layers.0.mlp.experts.down_proj';

  test('in FP8 get the scale of each block, a partial one too', async () => {
    const { values, names } = await down(
      { '': fp8([2, 3, 3], 0xc4), _scale_inv: f32([2, 2, 2], [1, 2, 3, 4, 5, 6, 7, 8]) },
      { quantization_config: { quant_method: 'fp8', weight_block_size: [2, 2] } },
    );
    expect(await values(DOWN)).toEqual([1, 1, 2, 1, 1, 2, 3, 3, 4, 5, 5, 6, 5, 5, 6, 7, 7, 8].map((it) => -3 * it));
    expect(names).not.toContain(`${DOWN}_scale_inv`);
  });

  test('in FP8 keep their scales across the chunks that they are streamed in', async () => {
    const { values } = await down({ '': fp8([3, 384, 1280]), _scale: f32([3, 3, 1], [1, 2, 3, 4, 5, 6, 7, 8, 9]) });
    expect((await values(DOWN)).findIndex((it, at) => it !== 1 + Math.floor(at / (128 * 1280)))).toBe(-1);
  });

  test('with one scale each, which the loader reads, stay in FP8', async () => {
    expect((await down({ '': fp8([2, 4, 4]), _scale_inv: f32([2], [1, 2]) })).codes).not.toContain('fp8_scales');
  });

  test('whose scales fit no grid are refused', async () => {
    const refusal = { code: 'unsupported_weights', message: expect.stringContaining('FP8 scales') };
    await expect(down({ '': fp8([2, 4, 4]), _scale_inv: f32([2, 3], [1, 2, 3, 4, 5, 6]) })).rejects.toMatchObject(
      refusal,
    );
  });

  test('that transformers fused are taken apart', async () => {
    const tensors = { [`${EXPERTS}.gate_up_proj`]: counting([2, 2, 3]), [`${EXPERTS}.down_proj`]: counting([2, 3, 1]) };
    const { values } = await prepared('Qwen3MoeForCausalLM', { hidden_size: 3, head_dim: 2 }, { tensors });
    expect(await values(`${EXPERTS}.1.gate_proj.weight`)).toEqual([6, 7, 8]);
    expect(await values(`${EXPERTS}.1.up_proj.weight`)).toEqual([9, 10, 11]);
    expect(await values(`${EXPERTS}.1.down_proj.weight`)).toEqual([3, 4, 5]);
  });

  test('of gpt-oss in BF16 are taken apart, with their biases', async () => {
    const tensors = {
      [`${EXPERTS}.gate_up_proj`]: counting([2, 2, 4]),
      [`${EXPERTS}.gate_up_proj_bias`]: counting([2, 4]),
    };
    const { values } = await prepared('GptOssForCausalLM', {}, { tensors });
    expect(await values(`${EXPERTS}.1.up_proj.weight`)).toEqual([9, 13, 11, 15]);
    expect(await values(`${EXPERTS}.1.gate_proj.bias`)).toEqual([4, 6]);
  });
});
