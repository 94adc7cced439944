import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { probe } from '../../../src/formats/gguf/probe.js';
import { RELEASE_FILE } from '../../../src/llama/release.js';
import { packagePath } from '../../../src/support/package.js';
import { scratchDir } from '../../helpers/scratch.js';
import { SAMPLE } from '../../helpers/world.js';
import { newEngine, recipeOf, taskFor } from './fixtures.js';

const EVALUATION = { textPath: packagePath('assets/evaluation.txt'), maxTokens: 128 };

function brokenLibrary() {
  const library = join(scratchDir(), 'libggml-cuda.so');
  writeFileSync(library, 'not a library');
  return library;
}

test('a GPU that cannot be used costs one warning, which stays off the card, and the CPU does the work', async () => {
  const engine = newEngine({ gpuLibrary: brokenLibrary() });
  const [notices, warnings] = [[], []];
  const listeners = { onNotice: (text) => notices.push(text), onWarning: (text) => warnings.push(text) };
  const task = taskFor(SAMPLE, recipeOf('Q4_K_M'), listeners);
  await engine.quantize(task);
  expect(await engine.runtime.measure(task, EVALUATION)).toEqual(await newEngine().runtime.measure(task, EVALUATION));
  expect(await engine.runtime.reply(task, 'Hello', 4)).not.toBe('');
  expect({ notices, warnings }).toEqual({ notices: [expect.stringContaining('the CPU does it')], warnings: [] });
  expect(await engine.diagnose()).toContainEqual(
    expect.objectContaining({ name: 'GGUF on the GPU', status: 'warn', fix: expect.stringContaining('setup gguf') }),
  );
});

test("a backend that is missing, or is another release's, is named as such", async () => {
  const library = brokenLibrary();
  expect((await probe(`${library}.gone`)).summary).toContain('is missing');
  writeFileSync(join(library, '..', RELEASE_FILE), '3.0.0');
  expect((await probe(library)).summary).toContain('another release');
});
