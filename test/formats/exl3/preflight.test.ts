import { describe, expect, test } from 'vitest';
import { llamaShapes } from '../../helpers/models.js';
import { RECIPE, engineWith, factsFor, setUp } from './setup.js';

const LLAMA_8B = {
  architectures: ['LlamaForCausalLM'],
  hidden_size: 4096,
  intermediate_size: 14_336,
  num_hidden_layers: 32,
  num_attention_heads: 32,
  num_key_value_heads: 8,
  vocab_size: 128_256,
  tie_word_embeddings: false,
};
const Q = 'model.layers.0.self_attn.q_proj';
const square = (dtype) => ({ dtype, shape: [4096, 4096] });
const source = (config = {}, tensors = {}) =>
  factsFor({ ...LLAMA_8B, ...config }, { ...llamaShapes({ ...LLAMA_8B, ...config }), ...tensors });
const QWEN = { architectures: ['Qwen3_5ForConditionalGeneration'], text_config: { mtp_num_hidden_layers: 1 } };
const HY = { architectures: ['HYV3ForCausalLM'], num_nextn_predict_layers: 1 };

describe('accept', () => {
  test.each([
    ['an unknown architecture', source({ architectures: ['BertModel'] }), 'unsupported_architecture', '1.6.5'],
    ['no architecture', source({ architectures: [] }), 'unsupported_architecture', 'exactly one'],
    [
      'Gemma 4 with per-layer embeddings',
      source({ architectures: ['Gemma4ForCausalLM'], hidden_size_per_layer_input: 256 }),
      'unsupported_architecture',
      'E2B',
    ],
    ['an unreadable dtype', source({}, { [`${Q}.weight`]: square('F8_E5M2') }), 'unsupported_weights', 'F8_E5M2'],
    ['unscaled integers', source({}, { [`${Q}.weight`]: square('I8') }), 'unsupported_weights', 'integers'],
    ['packed weights', source({}, { [`${Q}.weight_packed`]: square('I32') }), 'unsupported_weights', 'packed'],
    [
      'a missing layer',
      factsFor({ ...LLAMA_8B, num_hidden_layers: 33 }, llamaShapes(LLAMA_8B)),
      'unsupported_weights',
      '33',
    ],
    [
      'a missing head',
      factsFor(LLAMA_8B, llamaShapes({ ...LLAMA_8B, tie_word_embeddings: true })),
      'unsupported_weights',
      'output layer',
    ],
    ['another activation', source({ hidden_act: 'gelu' }), 'unsupported_architecture', 'silu'],
    [
      'a vision model without its processor config',
      source({ architectures: ['Glm4vForConditionalGeneration'] }, { 'model.visual.proj.weight': [64, 64] }),
      'no_processor_config',
      'preprocessor_config.json',
    ],
  ])('refuses %s', async (_, facts, code, words) => {
    const refusal = { name: 'Refusal', code, message: expect.stringContaining(words) };
    await expect(engineWith().accept(facts)).rejects.toMatchObject(refusal);
  });

  test.each([
    ['tied embeddings', source({ tie_word_embeddings: true })],
    ['MTP tensors', source(QWEN, { 'mtp.fc.weight': [4096, 8192] })],
    ['an MTP layer', source(HY, { 'model.layers.32.eh_proj.weight': [4096, 8192] })],
    ['stripped MTP that the converter does not need', source({ ...HY, architectures: ['DeepseekV3ForCausalLM'] })],
  ])('takes %s', async (_, facts) => {
    expect(await engineWith().accept(facts)).toEqual([]);
  });

  test('takes FP8 with a warning', async () => {
    const facts = source({}, { [`${Q}.weight`]: square('F8_E4M3'), [`${Q}.weight_scale_inv`]: [32, 32] });
    expect(await engineWith().accept(facts)).toEqual([expect.stringContaining('already stored in 8 or 4 bits')]);
  });

  test('warns of a version newer than the supported range', async () => {
    const { engine } = await setUp({ version: '1.10.0' });
    expect(await engine.accept(source())).toEqual([expect.stringMatching(/1\.10\.0 is newer.*1\.4\.1 to 1\.6\.5/)]);
  });

  test('goes by the installed version when there is one', async () => {
    const facts = source({ architectures: ['Lfm2ForCausalLM'] });
    const { engine } = await setUp({ version: '1.4.1' });
    expect(await engineWith().accept(facts)).toEqual([]);
    expect(await engine.accept(source())).toEqual([]);
    await expect(engine.accept(facts)).rejects.toThrow('ExLlamaV3 1.4.1 does not support the Lfm2ForCausalLM');
  });
});

describe('estimate', () => {
  const estimate = (facts) => engineWith().estimate(facts, RECIPE);
  const added = (tensors, config = {}) =>
    estimate(source(config, tensors)).outputBytes - estimate(source()).outputBytes;

  test('Llama 3.1 8B at 4.0/6 is 4.94 GB, and does not fit an 8 GB card', () => {
    const { outputBytes, ramBytes, vramBytes, diskBytes } = estimate(source());
    const state = 250 * 2048 * 4096 * 4;
    expect((outputBytes / 1e9).toFixed(2)).toBe('4.94');
    expect(diskBytes).toBe(2 * outputBytes + 3 * state);
    // The converter holds the calibration state and one module. It joins the output only after freeing the state.
    const head = 128_256 * 4096 * 4;
    expect(ramBytes).toBeGreaterThan(state + head);
    expect(ramBytes).toBeLessThan(state + outputBytes);
    expect(vramBytes).toBeGreaterThan(8e9);
  });

  test('tied embeddings save nothing', () => {
    expect(added({}, { tie_word_embeddings: true })).toBe(0);
  });

  test('experts weigh the same whether stacked or packed as MXFP4', () => {
    const name = 'model.layers.0.mlp.experts.down_proj';
    const expected = 8 * ((2944 * 2944) / 2 + 4 * 2944 + 1500);
    const packed = (shape) => ({ dtype: 'U8', shape });
    expect(added({ [name]: [8, 2880, 2880] })).toBe(expected);
    expect(added({ [`${name}_blocks`]: packed([8, 2880, 90, 16]), [`${name}_scales`]: packed([8, 2880, 90]) })).toBe(
      expected,
    );
  });

  test('hq adds two bits to attention and one to dense layers, but only beside experts', () => {
    const extra = (facts) =>
      engineWith().estimate(facts, { ...RECIPE, hq: true }).outputBytes - estimate(facts).outputBytes;
    const [attention, dense] = [4096 * (2 * 4096 + 2 * 1024), 3 * 4096 * 14_336];
    const experts = { 'model.layers.0.mlp.experts.down_proj': [8, 1024, 1024] };
    expect(extra(source())).toBe(0);
    expect(extra(source({}, experts))).toBe((32 * (2 * attention + dense)) / 8);
  });

  test('a vision tower stays in 16 bits, and MTP counts only where it is kept', () => {
    expect(added({ 'model.visual.blocks.0.attn.qkv.weight': [1024, 1024] })).toBe(2 * 1024 * 1024);
    expect(added({ 'mtp.fc.weight': [1024, 1024] })).toBe(0);
    expect(added({ 'mtp.fc.weight': [1024, 1024] }, QWEN)).toBe((1024 * 1024) / 2 + 4 * 1024 + 1500);
  });
});

describe('the machine', () => {
  const statuses = async (engine) => (await engine.diagnose()).map(({ name, status }) => `${name}: ${status}`);

  test('with everything in place passes doctor', async () => {
    const { engine } = await setUp({ gpus: 2 });
    const python = ['Python', 'torch', 'Driver', 'CUDA', 'Extension', 'Converter'];
    const names = ['ExLlamaV3', 'ExLlamaV3 version', 'Calibration corpus', 'GPU', ...python];
    expect(await statuses(engine)).toEqual(names.map((name) => `${name}: ok`));
    const details = Object.fromEntries((await engine.diagnose()).map(({ name, detail }) => [name, detail]));
    expect(details.GPU).toContain('1: Stand-in GPU, 25.4 GB of 25.8 GB free');
    expect(details.Driver).toContain('580.65.06');
  });

  test('without a GPU does not offer EXL3', async () => {
    const { engine } = await setUp({ gpus: 0, version: '1.10.0' });
    expect(await engine.availability()).toEqual({ available: false, summary: expect.stringContaining('GPU') });
    const problems = (await statuses(engine)).filter((it) => !it.endsWith(': ok'));
    expect(problems).toEqual(['ExLlamaV3 version: warn', 'GPU: fail', 'CUDA: fail']);
  });

  test('without a checkout does not offer EXL3, and fails doctor only if one was meant', async () => {
    const { dir } = await setUp();
    const engine = engineWith({ dir, python: `${dir}/python` });
    expect(await engine.availability()).toEqual({
      available: false,
      summary: expect.stringContaining('not set up'),
      operatorAdvice: expect.stringContaining('EXLLAMAV3_DIR'),
    });
    expect(await statuses(engine)).toEqual(['ExLlamaV3: fail', 'GPU: ok']);
    expect(await statuses(engineWith())).toEqual(['ExLlamaV3: warn', 'GPU: ok']);
  });
});
