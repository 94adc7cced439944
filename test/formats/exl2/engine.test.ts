import { mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { installExllamaV2 } from '../../../scripts/sandbox/exllamav2/index.js';
import { diagnose } from '../../../src/formats/exl2/diagnose.js';
import { createExl2Engine } from '../../../src/formats/exl2/engine.js';
import { recipesFor } from '../../../src/formats/request.js';
import { Interruption } from '../../../src/support/errors.js';
import { tryLock } from '../../../src/support/lock.js';
import { packagePath } from '../../../src/support/package.js';
import { scratchDir } from '../../helpers/scratch.js';
import { LIMITS, factsFor } from '../exl3/setup.js';

async function setUp(orders) {
  const root = scratchDir();
  const tool = await installExllamaV2(root);
  await tool.behave(orders);
  const [workDir, outDir, keptDir] = ['work', 'out', 'kept'].map((name) => join(root, name));
  for (const dir of [workDir, outDir]) mkdirSync(dir);
  const fractions = [];
  const task = {
    ...{ workDir, outDir, keptDir, sourceDir: packagePath('assets/sample-model'), devices: [] },
    recipe: recipesFor({ format: 'exl2', bpw: '4' })[0],
    signal: new AbortController().signal,
    onProgress: (it) => fractions.push(it.fraction),
  };
  return { tool, task, fractions, engine: createExl2Engine({ dir: tool.dir, python: 'python3', limits: LIMITS }) };
}

test('a killed conversion resumes, and remembers a perplexity that is not printed again', async () => {
  const { tool, task, engine, fractions } = await setUp({ dieAt: 'Compiling', perplexity: 'nan' });
  const message = expect.stringContaining('while writing files');
  await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'out_of_ram', message });
  expect(fractions.slice(0, 3)).toEqual([0, 0.25, 0.5]);
  await engine.quantize(task);
  expect(await tool.stages()).toEqual(['Measuring', 'Optimizing', 'Quantizing', 'Compiling', 'Compiling']);
  expect((await engine.verify(task)).ruin).toContain('perplexity is nan');
});

test('a corrupted job starts afresh without measuring again, and cut weights fail the check', async () => {
  const { tool, task, engine } = await setUp({ dieAt: 'Quantizing', perplexity: 29.99 });
  await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'out_of_ram' });
  const job = join(task.workDir, 'convert/job_new.json');
  writeFileSync(job, JSON.stringify({ ...JSON.parse(readFileSync(job, 'utf8')), invalid: true }));
  await engine.quantize(task);
  expect((await tool.stages()).slice(3)).toEqual(['Optimizing', 'Quantizing', 'Compiling']);
  expect(await engine.verify(task)).toEqual({
    files: expect.arrayContaining(['measurement.json']),
    bitsPerWeight: 4.13,
  });
  truncateSync(join(task.outDir, 'output.safetensors'), 5000);
  await expect(engine.verify(task)).rejects.toMatchObject({ code: 'bad_output' });
});

/** Another job's task on the same source commit. */
function rivalOf(task, rest) {
  return { ...task, workDir: scratchDir(), outDir: scratchDir(), ...rest };
}
const WAITING = 'waiting for another job to measure the layers';
const timesMeasured = async (tool) => (await tool.stages()).filter((it) => it === 'Measuring').length;

test('jobs that start side by side measure once, and the one that waits says so', async () => {
  const { tool, task, engine } = await setUp({});
  const details = [];
  const tasks = [1, 2].map(() => rivalOf(task, { onProgress: (it) => details.push(it.detail) }));
  await Promise.all(tasks.map((it) => engine.quantize(it)));
  expect(await timesMeasured(tool)).toBe(1);
  expect(details.filter((it) => it === WAITING)).toHaveLength(1);
  for (const it of tasks) expect((await engine.verify(it)).files).toContain('measurement.json');
});

test('a job that waits measures by itself if the other one fails', async () => {
  const { tool, task, engine } = await setUp({ dieAt: 'Measuring' });
  const outcomes = await Promise.allSettled([engine.quantize(task), engine.quantize(rivalOf(task))]);
  expect(outcomes.map((it) => it.status).sort()).toEqual(['fulfilled', 'rejected']);
  expect(await timesMeasured(tool)).toBe(2);
});

test('a job that waits can be cancelled while the lock is still held', async () => {
  const { task, engine } = await setUp({});
  const lock = tryLock(join(task.keptDir, 'exl2-measurement.lock'), 'exclusive');
  onTestFinished(() => lock.release());
  const controller = new AbortController();
  const cancel = new Interruption('cancel');
  const onProgress = ({ detail }) => detail === WAITING && controller.abort(cancel);
  await expect(engine.quantize({ ...task, signal: controller.signal, onProgress })).rejects.toBe(cancel);
});

test('a variant is measured and answers, and a crash is put down to ExLlamaV2', async () => {
  const { task, engine } = await setUp({ faults: [{ kind: 'measure-crash', times: 1 }] });
  await engine.quantize(task);
  const evaluation = { textPath: packagePath('assets/evaluation.txt'), maxTokens: 512 };
  const message = expect.stringContaining('ExLlamaV2 failed (RuntimeError: CUDA error');
  await expect(engine.runtime.measure(task, evaluation)).rejects.toMatchObject({ code: 'measure_failed', message });
  expect(await engine.runtime.measure(task, evaluation)).toMatchObject({ kl: 0.02, tokens: 511 });
  expect(await engine.runtime.reply(task, 'Why?', 20)).toBe('The stand-in at 4.00 bpw was asked: Why?');
});

test('the doctor names the packages that the helper lacks as pip knows them', async () => {
  const { tool } = await setUp({});
  const python = join(scratchDir(), 'python');
  writeFileSync(python, '#!/bin/sh\nexec python3 -S "$@"\n', { mode: 0o755 });
  const checks = await diagnose(tool.dir, python, { available: true });
  expect(checks.at(-1)).toMatchObject({ status: 'fail', fix: expect.stringMatching(/pip install .* pillow jinja2$/) });
});

test('what ExLlamaV2 would get wrong is refused', async () => {
  expect(() => recipesFor({ format: 'exl2', bpw: '1.5' })).toThrow('EXL2 takes 2 to 8');
  expect(() => recipesFor({ format: 'exl2', bpw: '4', headBits: 7 })).toThrow('no 7-bit head');
  const engine = createExl2Engine({ dir: undefined, python: 'python3', limits: LIMITS });
  const verdict = (name, shapes = {}) =>
    engine.accept(factsFor({ architectures: [name] }, shapes)).catch((it) => it.code);
  expect(await verdict('GptOssForCausalLM')).toBe('unsupported_architecture');
  expect(await verdict('LlamaForCausalLM', { 'a.weight': { dtype: 'F8_E4M3', shape: [2] } })).toBe(
    'unsupported_weights',
  );
  expect(await verdict('LlamaForCausalLM')).toEqual([]);
});
