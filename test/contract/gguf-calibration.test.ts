import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test, vi } from 'vitest';
import { calibrationOf } from '../../src/formats/gguf/calibrate.js';
import { readImatrix } from '../../src/formats/gguf/child/calibrated/imatrix-file.js';
import { watchInputs } from '../../src/quantization/calibration/inputs.js';
import { readHeader } from '../../src/formats/gguf/header-reader.js';
import { pathsOf } from '../../src/formats/gguf/run-child.js';
import { provideGpuLibrary } from '../../src/formats/gguf/setup/gpu-library.js';
import { Importance } from '../../src/quantization/calibration/importance.js';
import { headOf } from '../../src/formats/gguf/tensor-slots.js';
import { packagePath } from '../../src/support/package.js';
import { newEngine, recipeOf, taskFor } from '../formats/gguf/fixtures.js';
import { scratchDir } from '../helpers/scratch.js';
import { SAMPLE } from '../helpers/world.js';
import { CACHE_DIR, LLAMA_CPP_DIR, PYTHON } from './environment.js';
import { loadFamilies } from './families.js';
import { openModel } from './gguf-model.js';
import { llamaTool } from './llama-tools.js';

const prose = readFileSync(packagePath('assets/calibration/prose.txt'), 'utf8');
const WINDOW = 128;

test.each(['LlamaForCausalLM', 'Qwen3MoeForCausalLM'])(
  "the matrix of a %s equals llama-imatrix's",
  async (architecture) => {
    const { modelDir } = (await loadFamilies()).find((it) => it.architecture === architecture);
    const task = taskFor(modelDir, recipeOf('Q8_0', 8));
    await newEngine({ checkout: { dir: LLAMA_CPP_DIR, python: PYTHON } }).quantize(task);
    const { converted } = pathsOf(task);
    const [textPath, output] = ['text.txt', 'imatrix.gguf'].map((name) => join(task.workDir, name));
    writeFileSync(textPath, prose);
    const flags = ['--ctx-size', WINDOW, '--batch-size', WINDOW, '--chunks', 3, '--no-ppl', '--output', output].map(
      String,
    );
    await execa(await llamaTool('imatrix'), ['--model', converted, '--file', textPath, ...flags]);

    // It puts BOS in place of each window's first token.
    const model = openModel(converted);
    const ids = [...model.prefix, ...model.tokenize(prose)];
    const windows = [0, 1, 2].map((at) => [
      ...model.prefix,
      ...ids.slice(at * WINDOW + model.prefix.length, (at + 1) * WINDOW),
    ]);
    const ours = new Importance();
    const { tensors } = await readHeader(converted);
    expect([
      ...watchInputs(model, windows, { tensors, head: headOf(tensors).name }, (inputs) => ours.add(inputs)),
    ]).toEqual([1, 2, 3]);

    const { entries } = (await readImatrix(output)).importance;
    expect(entries.size).toBeGreaterThan(6);
    for (const [name, { sums, counts }] of entries) {
      expect(ours.entries.get(name).counts, name).toEqual(counts);
      const errors = sums.map((sum, at) => Math.abs(ours.entries.get(name).sums[at] - sum) / (sum || 1));
      expect(Math.max(...errors), name).toBeLessThan(1e-4);
    }
  },
);

test("on Mesa's software Vulkan device, calibrating and measuring agree with the CPU", async () => {
  vi.stubEnv('GGML_VK_VISIBLE_DEVICES', '0');
  mkdirSync(join(CACHE_DIR, 'gpu'), { recursive: true });
  const gpuLibrary = await provideGpuLibrary(join(CACHE_DIR, 'gpu'), 'vulkan');
  const recipe = { ...recipeOf('Q3_K_M'), calRows: 2, calCols: 48, measuredHead: true };
  async function make(engine) {
    const task = taskFor(SAMPLE, recipe, { keptDir: scratchDir(), onNotice: expect.fail });
    await engine.calibrate(task, { name: 'prose', text: prose, conversations: [] });
    await engine.quantize(task);
    await engine.verify(task);
    return { task, imatrix: (await readImatrix(join((await calibrationOf(task)).dir, 'imatrix.gguf'))).importance };
  }
  const [gpu, cpu] = [newEngine({ gpuLibrary }), newEngine()];
  const [ours, reference] = [await make(gpu), await make(cpu)];
  for (const [name, { sums }] of reference.imatrix.entries) {
    const total = (values) => values.reduce((a, b) => a + b);
    expect(total(ours.imatrix.entries.get(name).sums) / total(sums), name).toBeCloseTo(1, 1);
  }

  const evaluation = { textPath: packagePath('assets/evaluation.txt'), maxTokens: 128 };
  const measured = await gpu.runtime.measure(ours.task, evaluation);
  const sameFile = await cpu.runtime.measure({ ...reference.task, outDir: ours.task.outDir }, evaluation);
  expect(measured.sourcePerplexity / sameFile.sourcePerplexity).toBeCloseTo(1, 1);
  expect(Math.abs(measured.kl / sameFile.kl - 1)).toBeLessThan(0.1);
  expect(await gpu.runtime.reply(ours.task, 'Hello', 4)).not.toBe('');
  const logs = readdirSync(ours.task.workDir).filter((name) => name.endsWith('-gpu.log'));
  expect(logs).toHaveLength(4);
  for (const name of logs) expect(readFileSync(join(ours.task.workDir, name), 'utf8')).toContain('on the GPU: all');
});
