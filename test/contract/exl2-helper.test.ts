import { cpSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { passCommand } from '../../src/formats/exl2/pass.js';
import { createExl2Engine } from '../../src/formats/exl2/engine.js';
import { SUPPORTED } from '../../src/formats/exl2/version.js';
import { recipesFor } from '../../src/formats/request.js';
import { CACHE_DIR, PYTHON, contractPath, unlessCurrent } from './environment.js';
import { realExllamaV2 } from './exl2.js';
import { PROMPTS, askReplies, expectCached, expectLimits, expectReplies, fedIn } from './exl3.js';

const SAMPLE = contractPath('../../assets/sample-model');
const EVALUATION = { textPath: contractPath('../../assets/evaluation.txt'), maxTokens: 1100 };
const CHAT = { prompt: 'What is quantization?', replyTokens: 24 };
const LOGIT_CAP = 5;
const LIMITS = { timeoutMs: 250_000, stallMs: 250_000, killGraceMs: 200 };
const root = mkdtempSync(join(tmpdir(), 'quantsmith-exl2-'));
const dir = join(root, 'tool');
const engine = createExl2Engine({ dir, python: PYTHON, limits: LIMITS });
let source, quants;

beforeAll(async () => {
  // The tests run side by side.
  vi.stubEnv('OMP_NUM_THREADS', '1');
  cpSync(contractPath('python/exl2_cpu.py'), join(dir, 'exl2_cpu.py'));
  cpSync(contractPath('python/exl2_sitecustomize.py'), join(dir, 'sitecustomize.py'));
  symlinkSync(join(await realExllamaV2(), 'exllamav2'), join(dir, 'exllamav2'));
  [source, quants] = await Promise.all([referenceBy('exl3_reference'), referenceBy('exl2_quants')]);
});
afterAll(() => rmSync(root, { recursive: true }));

describe.concurrent("our helper on ExLlamaV2's own model code, on the CPU", () => {
  test('measures packed quants as transformers does the same weights, a module at a time', async () => {
    const task = taskFor(join(quants.dir, 'fine'));
    const fine = await engine.runtime.measure(task, EVALUATION);
    const coarse = await engine.runtime.measure(taskFor(join(quants.dir, 'coarse')), EVALUATION);
    expect(fine.sourcePerplexity / source.perplexity).toBeCloseTo(1, 3);
    expect(fine).toMatchObject({ tokens: 511 + 511 + 75, sourcePerplexity: coarse.sourcePerplexity });
    expectAlike(fine, quants.fine);
    expectAlike(coarse, quants.coarse);
    expect(coarse.kl).toBeGreaterThan(10 * fine.kl);
    // The two heads.
    expect(noted(task, 'most-modules')).toBe('2');
    expect(task.fractions).toEqual(Array.from({ length: 15 }, (_, index) => (index + 1) / 15));
  });

  test("caps the logits of a model that asks for it, as Gemma 2's does", async () => {
    const capped = (folder) => withConfig(folder, { final_logit_softcapping: LOGIT_CAP });
    const task = taskFor(capped(join(quants.dir, 'coarse')), { sourceDir: capped(SAMPLE) });
    expectAlike(await engine.runtime.measure(task, EVALUATION), quants.capped);
  });

  test('measures NaN weights as NaN, against a source with a BOS token and a padded vocabulary', async () => {
    const sourceDir = join(source.dir, 'odd');
    const task = taskFor(withNaN(sourceDir), { sourceDir });
    const scores = await engine.runtime.measure(task, EVALUATION);
    expect(scores).toMatchObject({ kl: NaN, perplexity: NaN, top1: NaN });
    expect(scores.sourcePerplexity / source.oddPerplexity).toBeCloseTo(1, 3);
  });

  test("gives transformers' greedy reply, from the source and from a quant that is split over two GPUs", async () => {
    expect(await engine.runtime.reply(taskFor(SAMPLE), CHAT.prompt, CHAT.replyTokens)).toBe(source.reply);
    const task = taskFor(join(quants.dir, 'fine'), { devices: [0, 1] });
    expect(await engine.runtime.reply(task, CHAT.prompt, CHAT.replyTokens)).toBe(quants.reply);
    expect(noted(task, 'devices')).toBe('cpu cuda:0 cuda:1');
    expectCached(task.workDir, source.promptTokens);
  });

  test("finds the source's replies whatever drafts them, and in one batch where there is flash-attn", async () => {
    const flash = join(root, 'flash');
    cpSync(contractPath('python/exl2_flash_attn.py'), join(flash, 'flash_attn.py'));
    const same = await askReplies('exl2', dir, taskFor(SAMPLE));
    const batches = [];
    for (const path of [dir, [dir, flash].join(delimiter)]) {
      const task = taskFor(join(quants.dir, 'coarse'));
      expectReplies(same, await askReplies('exl2', path, task), source.replies);
      batches.push(Math.max(...fedIn(task.workDir).map(([sequences]) => sequences)));
    }
    expect(batches).toEqual([1, PROMPTS.length]);
  });

  test('continues known replies within the passes and the context, and gets none from NaN', async () => {
    await expectLimits((changes) => askReplies('exl2', dir, taskFor(withNaN(SAMPLE)), changes), source.replies);
  });

  test('ends a reply at any of the end tokens in config.json', async () => {
    const { vocab } = JSON.parse(readFileSync(join(SAMPLE, 'tokenizer.json'), 'utf8')).model;
    const task = taskFor(withConfig(SAMPLE, { eos_token_id: [2, vocab['.']] }));
    expect(source.reply).toContain('.');
    expect(await engine.runtime.reply(task, CHAT.prompt, CHAT.replyTokens)).toBe(source.reply.split('.')[0]);
  });

  test("the converter's environment keeps later tokens from earlier ones, which ExLlamaV2's SDPA does not", async () => {
    const task = { ...taskFor(SAMPLE), recipe: recipesFor({ format: 'exl2', bpw: '4' })[0] };
    const { env } = passCommand('measure', task, { dir, python: PYTHON });
    const { stdout } = await execa(PYTHON, ['-B', contractPath('python/exl2_sees_ahead.py'), SAMPLE], { env });
    expect(stdout).toMatch(/False True$/);
  });
});

function expectAlike(scores, reference) {
  expect(scores.kl / reference.kl).toBeCloseTo(1, 2);
  expect(scores.perplexity / reference.perplexity).toBeCloseTo(1, 3);
  expect(scores.top1).toBeCloseTo(reference.top1, 2);
}

function taskFor(outDir, rest = {}) {
  const fractions = [];
  return {
    ...{ outDir, sourceDir: SAMPLE, workDir: mkdtempSync(join(root, 'work-')), devices: [], fractions },
    signal: new AbortController().signal,
    onProgress: (it) => fractions.push(it.fraction),
    ...rest,
  };
}

function noted(task, name) {
  return readFileSync(join(task.workDir, name), 'utf8');
}

function withEdit(folder, name, edit) {
  const copy = mkdtempSync(join(root, 'model-'));
  cpSync(folder, copy, { recursive: true });
  writeFileSync(join(copy, name), edit(readFileSync(join(copy, name))));
  return copy;
}

function withConfig(folder, changes) {
  return withEdit(folder, 'config.json', (bytes) => JSON.stringify({ ...JSON.parse(bytes), ...changes }));
}

function withNaN(folder) {
  return withEdit(folder, 'model.safetensors', (bytes) => {
    const start = 8 + Number(bytes.readBigUInt64LE());
    const [from, to] = JSON.parse(bytes.subarray(8, start))['model.layers.1.mlp.up_proj.weight'].data_offsets;
    return bytes.fill(0xff, start + from, start + to);
  });
}

/** What a script in python/ makes of the sample model. It runs none of our code, so its results keep. */
async function referenceBy(script) {
  const out = join(CACHE_DIR, 'references', `exl2-helper-${script}`);
  const path = contractPath(`python/${script}.py`);
  const text = readFileSync(EVALUATION.textPath, 'utf8');
  const input = JSON.stringify({ text, maxTokens: EVALUATION.maxTokens, cap: LOGIT_CAP, ...CHAT, prompts: PROMPTS });
  const files = [path, join(dir, 'exl2_cpu.py'), ...readdirSync(SAMPLE).map((it) => join(SAMPLE, it))];
  await unlessCurrent(out, [SUPPORTED.version, input, ...files.map((it) => readFileSync(it, 'base64'))], async () => {
    mkdirSync(out, { recursive: true });
    await execa(PYTHON, ['-B', path, SAMPLE, out], { input, env: { PYTHONPATH: dir } });
  });
  return { ...JSON.parse(readFileSync(join(out, 'facts.json'), 'utf8')), dir: out };
}
