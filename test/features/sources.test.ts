import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gguf } from '@huggingface/gguf';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { filesOf, splitToFit } from '../../src/formats/gguf/shards.js';
import { sum } from '../../src/support/format.js';
import { MODULES, tinyBertFiles } from '../helpers/encoders.js';
import { safetensorsFile } from '../helpers/models.js';
import { pytorchFile } from '../helpers/pytorch.js';
import { editedSample, inF32, valuesOf } from '../helpers/sample.js';
import { scratchDir } from '../helpers/scratch.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

const [QUESTION, ANSWER] = ['What is the capital of France?', 'The capital of France is Paris.'];
const metadataOf = async (path) => (await gguf(path, { allowLocalFile: true })).metadata;

/** Orders GGUFs of repos on the sandbox's Hub from the command line. */
async function startQuanting() {
  const world = await startWorld({ gpus: 0 });
  async function quant(link, ...flags) {
    const request = [
      'quant',
      link,
      '--format',
      'gguf',
      ...(flags.includes('--bpw') ? [] : ['--bpw', '8']),
      '--prompt',
      QUESTION,
      '--out',
      join(world.dir, 'out'),
    ];
    const { json } = await world.cli([...request, ...flags, '--json']);
    return { ...json, ...json.variants?.[0] };
  }
  const quantOf = async (edit, ...flags) => {
    await world.hub.addModel('acme/Edited', { dir: await editedSample(edit) });
    return quant('acme/Edited', ...flags);
  };
  return { ...world, quant, quantOf };
}

test('sharded PyTorch weights answer as the original does', async () => {
  const { quantOf } = await startQuanting();
  const made = await quantOf((model) => {
    const entries = Object.entries(model.tensors);
    for (const shard of [0, 1])
      model.files[`pytorch_model-0000${shard + 1}-of-00002.bin`] = pytorchFile(
        Object.fromEntries(entries.filter((_, at) => at % 2 === shard)),
      );
    model.tensors = null;
  });
  expect(made).toMatchObject({ reply: ANSWER, mends: [{ code: 'pytorch_weights' }] });
});

test('each folder of a repo is a source of its own, under the licence at the top', async () => {
  const { hub, quant, manifest } = await startQuanting();
  const inFolder = (folder, dir) =>
    readdirSync(dir).map((name) => [`${folder}/${name}`, readFileSync(join(dir, name))]);
  const mute = await editedSample(({ tensors }) => tensors['lm_head.weight'].data.fill(0));
  await hub.addModel('acme/Runs', {
    files: { LICENSE: 'Terms', ...Object.fromEntries([...inFolder('runs/final', SAMPLE), ...inFolder('early', mute)]) },
  });

  expect((await quant('acme/Runs')).error.message).toContain('acme/Runs/tree/main/early');
  expect(await quant('acme/Runs/tree/main/runs/final', '--upload')).toMatchObject({
    reply: ANSWER,
    repo: 'quantsmith/Runs-runs-final-GGUF',
  });
  const early = await quant('acme/Runs/blob/main/early/config.json', '--upload');
  expect(early).toMatchObject({ status: 'published', repo: 'quantsmith/Runs-early-GGUF' });
  expect(early.reply).not.toBe(ANSWER);
  expect(manifest('Runs-early-GGUF').source.dir).toBe('early');
  expect(hub.repo('quantsmith/Runs-early-GGUF').read('LICENSE').toString()).toBe('Terms');
  expect((await quant('acme/Runs/tree/main/runs/final', '--upload')).status).toBe('existing');
});

test('a repo with only a 16-bit GGUF, in shards, is calibrated and measured, and one with only a quant is refused', async () => {
  const { hub, dir, quant, cli } = await startQuanting();
  const [whole, small] = [(await quant(MODEL, '--bpw', 'BF16')).path, (await quant(MODEL)).path];
  await splitToFit(whole, 2e6, () => {});
  const shards = await filesOf(whole);
  await hub.addModel('acme/Whole', { files: Object.fromEntries(shards.map((it) => [basename(it), readFileSync(it)])) });
  await hub.addModel('acme/Small', { files: { 'model.gguf': readFileSync(small) } });

  const made = await quant('acme/Whole', '--bpw', 'Q5_K_M', '--out', join(dir, 'again'));
  expect(shards.length).toBeGreaterThan(1);
  expect(made).toMatchObject({ reply: ANSWER, chat: 'chat', calRows: 32, measurement: { status: 'measured' } });
  expect((await quant('acme/Small')).error).toMatchObject({
    code: 'gguf_only',
    message: expect.stringContaining('quantized already'),
  });
  expect((await cli(['plan', 'acme/Whole', '--format', 'exl3', '--json'])).json.error.message).toContain(
    'gguf would work',
  );
});

test('an adapter from mlx-lm, or in a PyTorch file, restores what its base lacks', async () => {
  const { hub, quant } = await startQuanting();
  const [module, rank, scale] = ['model.layers.0.self_attn.o_proj', 2, 20];
  const [a, b] = [1, 2].map((step) => Array.from({ length: 256 * rank }, (_, at) => Math.sin(step * at * at) / 4));
  const base = await editedSample(({ tensors }) => {
    const productAt = (at) => sum([0, 1].map((r) => a[(at % 256) * rank + r] * b[r * 256 + Math.floor(at / 256)]));
    tensors[`${module}.weight`] = inF32(
      [256, 256],
      valuesOf(tensors[`${module}.weight`]).map((it, at) => it - scale * productAt(at)),
    );
  });
  await hub.addModel('acme/Base', { dir: base });
  const mlx = safetensorsFile({
    [`${module}.lora_a`]: inF32([256, rank], a),
    [`${module}.lora_b`]: inF32([rank, 256], b),
  });
  const settings = { model: 'acme/Base', fine_tune_type: 'lora', lora_parameters: { rank, scale } };
  await hub.addModel('acme/Mlx', {
    files: {
      'adapter_config.json': JSON.stringify(settings),
      'adapters.safetensors': mlx,
      '0000100_adapters.safetensors': 'old',
    },
  });
  const bin = pytorchFile({
    [`base_model.model.${module}.lora_A.weight`]: { ...inF32([rank, 256], a), strides: [1, rank] },
    [`base_model.model.${module}.lora_B.weight`]: { ...inF32([256, rank], b), strides: [1, 256] },
  });
  const peft = { base_model_name_or_path: 'acme/Base', r: rank, lora_alpha: scale * rank };
  await hub.addModel('acme/Bin', { files: { 'adapter_config.json': JSON.stringify(peft), 'adapter_model.bin': bin } });

  expect((await quant('acme/Base')).reply).not.toBe(ANSWER);
  for (const adapter of ['acme/Mlx', 'acme/Bin']) expect((await quant(adapter)).reply).toBe(ANSWER);
});

test.each([2 ** 20, 2 ** -20])('F32 weights that are %d times their usual size go by way of BF16', async (factor) => {
  const { quantOf } = await startQuanting();
  const edit = ({ tensors }) => {
    const scale = (name, by) => {
      const tensor = tensors[`model.layers.0.${name}.weight`];
      tensors[`model.layers.0.${name}.weight`] = inF32(
        tensor.shape,
        valuesOf(tensor).map((it) => it * by),
      );
    };
    scale('post_attention_layernorm', 1 / factor);
    for (const name of ['mlp.gate_proj', 'mlp.up_proj']) scale(name, factor);
  };
  const made = await quantOf(edit, '--bpw', 'BF16');
  expect(made.reply).toBe(ANSWER);
  expect(readFileSync(join(made.path, '../README.md'), 'utf8')).toContain('by way of BF16');
});

test("a NaN in a row that no token has is mended, and one in a token's row is refused by name", async () => {
  const { quantOf } = await startQuanting();
  const withNaN =
    (rowFromEnd) =>
    ({ config, tensors }) => {
      config.vocab_size += 32;
      for (const name of ['model.embed_tokens.weight', 'lm_head.weight']) {
        const data = Buffer.concat([tensors[name].data, Buffer.alloc(32 * 512)]);
        data.writeUInt16LE(0x7fc0, data.length - 512 * rowFromEnd);
        tensors[name] = { dtype: 'BF16', shape: [config.vocab_size, 256], data };
      }
    };
  expect((await quantOf(withNaN(32))).reply).toBe(ANSWER);
  expect((await quantOf(withNaN(33))).error).toMatchObject({
    code: 'invalid_weights',
    message: expect.stringMatching(/(embed_tokens|lm_head)\.weight.*row 1023/),
  });
});

test('named chat templates and a generation config with a comma too many reach every format', async () => {
  const { sandbox, hub, quant, manifest } = await startWorld();
  const dir = await editedSample(({ files }) => {
    files['additional_chat_templates/tool_use.jinja'] = '{{ tools | tojson }}';
    files['generation_config.json'] = '{"temperature": 0.5,}';
  });
  await hub.addModel('acme/Tools', { dir });
  await sandbox.startBot();
  await quant({ url: 'acme/Tools', format: 'gguf', bpw: '8' });
  await quant({ url: 'acme/Tools', format: 'exl3', bpw: '4' });
  await Promise.all([sandbox.result(1), sandbox.result(2)]);

  const path = join(scratchDir(), 'a.gguf');
  writeFileSync(path, hub.repo('quantsmith/Tools-GGUF').read('Tools-Q8_0.gguf'));
  expect(await metadataOf(path)).toMatchObject({
    'tokenizer.chat_template': expect.stringContaining('im_start'),
    'tokenizer.chat_template.tool_use': '{{ tools | tojson }}',
    'tokenizer.chat_templates': ['tool_use'],
    'general.sampling.temp': 0.5,
  });
  expect(
    hub.repo('quantsmith/Tools-exl3-4.00bpw').read('additional_chat_templates/tool_use.jinja').toString(),
  ).toContain('tools');
  expect(manifest('Tools-GGUF').variants[0]).toMatchObject({
    chat: 'tools',
    warnings: [expect.stringContaining('comma')],
    sourceCheck: { status: 'skipped' },
  });
  expect(hub.repo('quantsmith/Tools-GGUF').read('README.md').toString()).toContain('not checked against transformers');
});

test('a decoder that embeds keeps its pooling, and ends every text with its own token', async () => {
  const { quantOf } = await startQuanting();
  const made = await quantOf(({ config, files, tensors }) => {
    config.architectures = ['LlamaModel'];
    delete tensors['lm_head.weight'];
    delete files['tokenizer_config.json'].add_eos_token;
    const single = [{ Sequence: { id: 'A' } }, { SpecialToken: { id: '<|endoftext|>' } }];
    files['tokenizer.json'].post_processor = { type: 'TemplateProcessing', single };
    Object.assign(files, { 'modules.json': MODULES, '1_Pooling/config.json': { pooling_mode_lasttoken: true } });
  });
  expect(await metadataOf(made.path)).toMatchObject({
    'llama.pooling_type': 3,
    'tokenizer.ggml.add_eos_token': true,
    'tokenizer.ggml.eos_token_id': 0,
  });
  expect(made.measurement.similarity).toBeGreaterThan(0.99);
});

test.each([
  ['an embedding model', false, 'cosine', '--embeddings'],
  ['a reranker', true, 'correlation', '--reranking'],
])('%s is measured by what it does, and nothing offers to chat with it', async (_, ranks, metric, flag) => {
  const { sandbox, hub, quant, cli, manifest } = await startWorld({ gpus: 0 });
  await hub.addModel('acme/Bert', { files: tinyBertFiles({ ranks }) });
  await sandbox.startBot();
  await quant({ url: 'acme/Bert', bpw: '4, 8' });
  const result = await sandbox.result(1);

  const [small, large] = manifest('Bert-GGUF').variants.map(({ measurement }) => measurement);
  expect(large).toMatchObject({ status: 'measured', metric });
  expect(small.similarity).toBeLessThan(large.similarity);
  expect(large.similarity).toBeGreaterThan(0.99);
  expect(textOf(result)).toMatch(new RegExp(`${flag}.*Similarity`, 's'));
  expect(JSON.stringify(result.components)).not.toMatch(/Try it|Speed test/);
  const card = hub.repo('quantsmith/Bert-GGUF').read('README.md').toString();
  expect(card).toContain(flag);
  expect(card).not.toMatch(/--jinja|chat template|\bKL\b/);
  expect((await cli(['chat', 'quantsmith/Bert-GGUF:Q8_0', '--prompt', 'Hi'])).stderr).toContain('does not chat');
});
