import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withProjector } from '../../../src/formats/gguf/behaviour/projector.js';
import { readFolderFacts } from '../../../src/model/facts.js';
import { safetensorsFile, writeFiles } from '../../helpers/models.js';
import { scratchDir, silentLog } from '../../helpers/scratch.js';
import { recipeOf, taskFor } from './fixtures.js';

const textEngine = {
  accept: async () => [],
  estimate: () => ({ outputBytes: 10, diskBytes: 20 }),
  quantize: async () => {},
  verify: async () => ({ files: ['quant.gguf'] }),
};

/** Its converter notes each run, and fails with this line. */
async function engineFailingWith(line) {
  const dir = await writeFiles(scratchDir(), { 'conversion/__init__.py': 'MMPROJ_MODEL_MAP = {\n"Seeing": "a",\n}' });
  const [python, runs] = [join(dir, 'python'), join(dir, 'runs')];
  writeFileSync(python, `#!/bin/sh\nprintf x >> '${runs}'\necho "${line}"\nexit 1\n`, { mode: 0o755 });
  const limits = { timeoutMs: 60_000, stallMs: 60_000, killGraceMs: 1000 };
  const engine = withProjector(textEngine, { limits, log: silentLog, checkout: { dir, python } });
  return { engine, countRuns: () => readFileSync(runs).length };
}

function modelOf(architecture, tensor, others = { 'preprocessor_config.json': '{}' }) {
  return writeFiles(scratchDir(), {
    'config.json': JSON.stringify({ architectures: [architecture], vision_config: {} }),
    'model.safetensors': safetensorsFile({ [tensor]: { dtype: 'BF16', shape: [4, 4], data: Buffer.alloc(32) } }),
    ...others,
  });
}

test.each([
  ['a known vision model', ['Seeing', 'model.visual.a.weight'], []],
  ['a model whose tower was dropped', ['Other', 'model.norm.weight'], []],
  ['an unknown vision model', ['Other', 'vision_tower.a.weight'], [/text-only: .* for Other/]],
  ['an unknown audio model', ['Other', 'model.audio_tower.a.weight'], [/text-only: .* for Other/]],
  ['a model without its image settings', ['Seeing', 'visual.a.weight', {}], [/text-only: .*preprocessor_config/]],
])('the plan says whether %s loses a sense', async (_, model, warnings) => {
  const { engine } = await engineFailingWith('');
  const source = await readFolderFacts(await modelOf(...model));
  expect(await engine.accept(source)).toEqual(warnings.map((it) => expect.stringMatching(it)));
});

test("the mmproj file takes disk, and is no part of a quant's size", async () => {
  const { engine } = await engineFailingWith('');
  const source = await readFolderFacts(await modelOf('Seeing', 'visual.a.weight'));
  expect(engine.estimate(source)).toEqual({ outputBytes: 10, diskBytes: 52 });
});

test('if the converter fails, it is not asked again, and each variant succeeds with a warning', async () => {
  const { engine, countRuns } = await engineFailingWith('KeyError: image_mean');
  const [dir, sharedDir, warnings] = [await modelOf('Seeing', 'visual.a.weight'), scratchDir(), []];
  for (const label of ['Q8_0', 'Q6_K']) {
    const task = taskFor(dir, recipeOf(label), { sharedDir, onWarning: (it) => warnings.push(it) });
    await engine.quantize(task);
    expect(await engine.verify(task)).toEqual({ files: ['quant.gguf'] });
  }
  expect(warnings).toEqual(Array(2).fill(expect.stringMatching(/text-only: .*KeyError: image_mean/)));
  expect(countRuns()).toBe(1);
});

test('a full disk pauses the variant instead of making it text-only', async () => {
  const { engine } = await engineFailingWith('OSError: No space left on device');
  const task = taskFor(await modelOf('Seeing', 'visual.a.weight'), recipeOf('Q8_0'));
  await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'disk_full', next: 'pause' });
});
