import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { compareWithTransformers } from '../../src/formats/source-check/index.js';
import { RECIPE, engineWith, factsOf, publishedBytes } from '../formats/exl3/setup.js';
import { editedSample } from '../helpers/sample.js';
import { CACHE_DIR, PYTHON, contractPath, unlessCurrent } from './environment.js';
import {
  PROMPTS,
  VERSIONS,
  ask,
  askReplies,
  expectCached,
  expectLimits,
  expectReplies,
  fedIn,
  realExllama,
} from './exl3.js';

const SAMPLE = contractPath('../../assets/sample-model');
const EVALUATION = { textPath: contractPath('../../assets/evaluation.txt'), maxTokens: 1100 };
const TEXT = readFileSync(EVALUATION.textPath, 'utf8');
const CHAT = { prompt: 'What is quantization?', replyTokens: 24 };
const NORM = 'model.layers.1.input_layernorm.weight';
const LIMITS = { timeoutMs: 250_000, stallMs: 250_000, killGraceMs: 200 };
const root = mkdtempSync(join(tmpdir(), 'quantsmith-exl3-'));
const dirs = {};
let reference;

beforeAll(async () => {
  // The versions run side by side.
  vi.stubEnv('OMP_NUM_THREADS', '1');
  for (const version of VERSIONS) dirs[version] = await realExllama(version);
  reference = await byTransformers();
});
afterAll(() => rmSync(root, { recursive: true }));

describe.concurrent.each(VERSIONS)("ExLlamaV3 %s's own converter, on the CPU", (version) => {
  const engine = () => engineWith({ dir: dirs[version], python: PYTHON, limits: LIMITS });
  const whole = variant({ bits: 3.5 });
  const inOrder = { concurrent: false };

  test('makes a verified quant of the estimated size, with progress at each module', inOrder, async () => {
    const { task, progress, warnings } = whole;
    await engine().quantize(task);
    const { files, bitsPerWeight } = await engine().verify(task);
    expect(bitsPerWeight).toBe(3.5);
    expect(files).not.toContain('README.md');

    const steps = ['preparing calibration', 'embeddings', 'layer 1/2', 'layer 2/2', 'normalization', 'output layer'];
    expect(progress.map((it) => it.detail)).toEqual([...steps, 'writing files', undefined]);
    expect(progress.map((it) => Math.round(100 * it.fraction))).toEqual([0, 0, 19, 38, 57, 76, 98, 100]);
    expect(warnings).toEqual([]);

    const bytes = await publishedBytes(engine(), task);
    expect(Math.abs(engine().estimate(await factsOf(SAMPLE), task.recipe).outputBytes / bytes - 1)).toBeLessThan(0.02);
  });

  test('reads the source as transformers does, and would not with another head', inOrder, async () => {
    // The sample model makes too little use of positions for a wrong rope to show, so SmolLM2 tests that, as a GGUF.
    const other = await editedSample(
      ({ tensors }) => (tensors['lm_head.weight'] = tensors['model.embed_tokens.weight']),
    );
    const check = (referenceDir) =>
      compareWithTransformers(engine().runtime, variant({}).task, { python: PYTHON, limits: LIMITS, referenceDir });
    expect([await check(SAMPLE), await check(other)]).toMatchObject([{ status: 'passed' }, { status: 'failed' }]);
  });

  test('resumes after a kill and a lack of video memory, to the same weights', inOrder, async () => {
    const { task, progress } = variant({ bits: 3.5 });
    for (const [fault, code] of Object.entries({ kill: 'out_of_ram', oom: 'out_of_vram' })) {
      writeFileSync(join(task.workDir, 'fault'), fault);
      const message = expect.stringContaining('at layer 2/2');
      await expect(engine().quantize(task)).rejects.toMatchObject({ code, message });
    }
    progress.length = 0;
    await engine().quantize(task);
    expect(progress[1]).toMatchObject({ detail: 'layer 2/2', fraction: 0.38 });
    await engine().verify(task);
    const weights = ({ outDir }) => readFileSync(join(outDir, 'model.safetensors'));
    expect(weights(task).equals(weights(whole.task))).toBe(true);
  });

  test('writes quants that measure closer to the source with more bits, a module at a time', inOrder, async () => {
    const { task, progress } = variant({ bits: 6, headBits: 16, hq: true }, { devices: [0, 1] });
    await engine().quantize(task);
    expect((await engine().verify(task)).bitsPerWeight).toBe(6);
    progress.length = 0;
    const coarse = await engine().runtime.measure(whole.task, EVALUATION);
    const fine = await engine().runtime.measure(task, EVALUATION);
    expect(coarse.kl).toBeLessThan(0.05);
    expect(fine.kl).toBeGreaterThan(0);
    expect(fine.kl).toBeLessThan(coarse.kl / 5);
    expect(fine.top1).toBeGreaterThan(coarse.top1);
    expect(fine).toMatchObject({ tokens: 511 + 511 + 75, sourcePerplexity: coarse.sourcePerplexity });
    expect(fine.sourcePerplexity / reference.perplexity).toBeCloseTo(1, 3);

    const { divergences } = await ask(dirs[version], {
      divergences: [TEXT, EVALUATION.maxTokens, SAMPLE, whole.task.outDir],
    });
    expect(coarse.kl / divergences[0]).toBeCloseTo(1, 2);
    // The two heads.
    expect(readFileSync(join(task.workDir, 'most-modules'), 'utf8')).toBe('2');
    expect(progress.map((it) => it.fraction)).toEqual(Array.from({ length: 11 }, (_, index) => (index + 1) / 11));
    expect(existsSync(contractPath('../../scripts/python/__pycache__'))).toBe(false);
  });

  test('measures NaN weights as NaN, against a source with a BOS token and a padded vocabulary', inOrder, async () => {
    const { task } = variant({}, { sourceDir: reference.oddDir, outDir: withNaN(NORM, reference.oddDir) });
    const scores = await engine().runtime.measure(task, EVALUATION);
    expect(scores).toMatchObject({ kl: NaN, perplexity: NaN, top1: NaN });
    expect(scores.sourcePerplexity / reference.oddPerplexity).toBeCloseTo(1, 3);
  });

  test("gives transformers' greedy reply from the same weights, and a reply from a quant", inOrder, async () => {
    const { task } = variant({}, { outDir: SAMPLE });
    expect(await engine().runtime.reply(task, CHAT.prompt, CHAT.replyTokens)).toBe(reference.reply);
    expectCached(task.workDir, reference.promptTokens);
    expect(await engine().runtime.reply(whole.task, CHAT.prompt, 8)).toMatch(/\w+ \w+/);
  });

  test("finds the source's replies whatever drafts them, and scores a variant on them", inOrder, async () => {
    const { task } = variant({}, { outDir: SAMPLE });
    const same = await askReplies('exl3', dirs[version], task);
    expectReplies(same, await askReplies('exl3', dirs[version], whole.task), reference.replies);
    // The replies ran as one batch.
    expect(fedIn(task.workDir)).toContainEqual([PROMPTS.length, 1]);
  });

  test('continues known replies within the passes and the context, and gets none from NaN', inOrder, async () => {
    const { task } = variant({}, { outDir: withNaN(NORM) });
    await expectLimits((changes) => askReplies('exl3', dirs[version], task, changes), reference.replies);
    await expect(engine().runtime.reply(task, CHAT.prompt, 8)).rejects.toThrow('its output is not finite');
  });

  test('is warned about and explained when the activations are NaN', inOrder, async () => {
    const { task, warnings } = variant({}, { sourceDir: withNaN(NORM) });
    const message = expect.stringContaining('at layer 2/2');
    await expect(engine().quantize(task)).rejects.toMatchObject({ code: 'unstable_model', next: 'give-up', message });
    expect(warnings).toContain('Calibration met infinite or NaN activations, first at layer 2/2.');
    expect(warnings).toContain('Calibration rows were dropped for being infinite or NaN, first at layer 2/2.');
    expect(warnings).toContain('Some tensors had to be quantized without calibration, first at layer 2/2.');
  });

  test('is explained when its corpus runs out', inOrder, async () => {
    const { task } = variant({ calRows: 100, calCols: 100_000 });
    await expect(engine().quantize(task)).rejects.toMatchObject({ code: 'calibration_too_large' });
  });
});

function variant(recipe, overrides = {}) {
  const dir = mkdtempSync(join(root, 'variant-'));
  const [workDir, outDir] = ['work', 'out'].map((name) => join(dir, name));
  for (const path of [workDir, outDir]) mkdirSync(path);
  const progress = [];
  const warnings = [];
  const task = {
    recipe: { ...RECIPE, calRows: 12, calCols: 64, ...recipe },
    name: 'sample',
    sourceDir: SAMPLE,
    workDir,
    outDir,
    devices: [],
    signal: new AbortController().signal,
    onProgress: (it) => progress.push(it),
    onWarning: (it) => warnings.push(it),
    ...overrides,
  };
  return { task, progress, warnings };
}

/** Shows that the CPU shim's forward pass and our helper are right. */
async function byTransformers() {
  const dir = join(CACHE_DIR, 'references', 'exl3_reference');
  const script = contractPath('python/exl3_reference.py');
  const input = JSON.stringify({ text: TEXT, maxTokens: EVALUATION.maxTokens, ...CHAT, prompts: PROMPTS });
  const files = [script, ...readdirSync(SAMPLE).map((it) => join(SAMPLE, it))];
  await unlessCurrent(dir, [input, ...files.map((it) => readFileSync(it, 'base64'))], async () => {
    mkdirSync(dir, { recursive: true });
    await execa(PYTHON, ['-B', script, SAMPLE, dir], { input });
  });
  return { ...JSON.parse(readFileSync(join(dir, 'facts.json'), 'utf8')), oddDir: join(dir, 'odd') };
}

function withNaN(tensor, model = SAMPLE) {
  const dir = mkdtempSync(join(root, 'source-'));
  cpSync(model, dir, { recursive: true });
  const bytes = readFileSync(join(dir, 'model.safetensors'));
  const dataStart = 8 + bytes.readUInt32LE();
  const [start, end] = JSON.parse(bytes.toString('utf8', 8, dataStart))[tensor].data_offsets;
  writeFileSync(join(dir, 'model.safetensors'), bytes.fill(0xff, dataStart + start, dataStart + end));
  return dir;
}
