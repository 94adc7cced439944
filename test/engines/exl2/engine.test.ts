import { mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installExllamaV2 } from '../../../scripts/sandbox/exllamav2/index.js';
import { createExl2Engine } from '../../../src/engines/exl2/index.js';
import { recipesFor } from '../../../src/model/profiles.js';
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
