import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { recipesFor } from '../../src/formats/request.js';
import { setUp } from '../formats/exl3/setup.js';
import { contractPath } from './environment.js';
import { VERSIONS, ask, realExllama } from './exl3.js';

test.each(VERSIONS)("ExLlamaV3 %s takes both commands, and its optimizer's mix passes our checks", async (version) => {
  const [recipe] = recipesFor({ format: 'exl3', bpw: '4.75', optimize: true });
  const { dir, engine, exllama, task } = await setUp({ recipe, version });
  task.sourceDir = contractPath('../../assets/sample-model');
  await engine.quantize(task);
  const [measure, optimize] = (await exllama.runs()).slice(2).map(({ args }) => args);
  const outDir = join(dir, 'real');

  const answers = await ask(await realExllama(version), {
    measure_settings: measure,
    optimize: optimize.map((it) => (it === task.outDir ? outDir : it)),
  });
  const [lower, upper, comparison] = readdirSync(task.sharedDir)
    .sort()
    .map((name) => join(task.sharedDir, name));
  expect(answers.measure_settings).toEqual({
    ...{ in_dir: [lower, upper], ref_dir: task.sourceDir, out_file: join(task.workDir, 'comparison.json') },
    ...{ level: 2, cal_rows: 10, cal_cols: 1024, device: 0, max_sys: 8 },
  });
  expect(answers.optimize).toMatchObject({ in_dir: [lower, upper], measurement: comparison, bitrate: 4.75 });
  const { bitsPerWeight } = await engine.verify({ ...task, outDir });
  expect(bitsPerWeight).toBeGreaterThan(4.25);
  expect(bitsPerWeight).toBeLessThanOrEqual(4.75);
});
