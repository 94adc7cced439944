import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { installExllama } from '../../scripts/sandbox/exllama/index.js';
import { PINNED } from '../../src/formats/exl3/architectures.js';
import { readCheckout } from '../../src/formats/exl3/checkout.js';
import { readQuant } from '../../src/formats/exl3/output.js';
import { RECIPE, engineWith, factsOf, publishedBytes } from '../formats/exl3/setup.js';
import { taskFor } from '../formats/gguf/fixtures.js';
import { scratchDir } from '../helpers/scratch.js';
import { PYTHON, contractPath } from './environment.js';
import { realExllama, withSelfCalibration } from './exl3.js';

const SAMPLE = contractPath('../../assets/sample-model');
const EVALUATION = { textPath: contractPath('../../assets/evaluation.txt'), maxTokens: 1100, inChat: true };
const SMALL = { ...RECIPE, calRows: 12, calCols: 64 };
const engineIn = (dir) =>
  engineWith({ dir, python: PYTHON, limits: { timeoutMs: 250_000, stallMs: 250_000, killGraceMs: 200 } });

test('the features that we read from a checkout are those that each version has', async () => {
  expect((await readCheckout(await realExllama('1.4.1'))).features).toEqual([]);
  expect((await readCheckout(await withSelfCalibration(PINNED.version, scratchDir()))).features).toEqual(
    PINNED.features,
  );
});

test("half head bits and a quantized embedding verify, have the estimated size, and measure in the model's template", async () => {
  const engine = engineIn(await realExllama(PINNED.version));
  const task = taskFor(SAMPLE, { ...SMALL, headBits: 3.5, embedBits: 6 });
  await engine.quantize(task);
  const bytes = await publishedBytes(engine, task);
  expect(Math.abs(engine.estimate(await factsOf(SAMPLE), task.recipe).outputBytes / bytes - 1)).toBeLessThan(0.02);
  await expect(engine.verify({ ...task, recipe: { ...task.recipe, embedBits: 5 } })).rejects.toThrow(
    'embedding has 6 bits',
  );

  const { kl, klError, klP99, framing } = await engine.runtime.measure(task, EVALUATION);
  expect(framing).toBe('chat');
  expect(kl).toBeLessThan(0.2);
  expect(klError).toBeLessThan(kl / 3);
  expect(klP99).toBeGreaterThan(2 * kl);
});

test("self-calibration's scripts make a recipe that the converter follows, tensor by tensor", async () => {
  // For its nvidia-smi.
  vi.stubEnv('PATH', (await installExllama(scratchDir())).env.PATH);
  const engine = engineIn(await withSelfCalibration(PINNED.version, scratchDir()));
  const details = new Set();
  const onProgress = ({ detail }) => details.add(detail);
  const task = taskFor(SAMPLE, { ...SMALL, calibration: 'self' }, { onProgress });
  await engine.calibrate(task);
  expect(readdirSync(task.sharedDir)).toEqual(['sensitivity.json', 'trace.safetensors']);
  expect([...details]).toEqual(["sampling the model's own text", 'sensitivity, layer 1/2', 'sensitivity, layer 2/2']);

  await engine.quantize(task);
  expect((await engine.verify(task)).bitsPerWeight).toBeGreaterThan(3.8);
  const wanted = parse(readFileSync(join(task.workDir, 'recipe.yaml'), 'utf8')).tensors;
  const { tensors } = await readQuant(task.outDir);
  const bitsOf = (key) => tensors.find(({ name }) => name === `${key}.trellis`).shape[2] / 16;
  expect(Object.fromEntries(Object.keys(wanted).map((key) => [key, bitsOf(key)]))).toEqual(wanted);
  expect(new Set(Object.values(wanted)).size).toBeGreaterThan(1);
  expect(readFileSync(join(task.workDir, 'convert.log'), 'utf8')).toContain('Calibration data: ');
});
