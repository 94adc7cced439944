import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { createExl2Engine } from '../../src/formats/exl2/engine.js';
import { exl2 } from '../../src/formats/exl2/index.js';
import { readFolderFacts } from '../../src/model/facts.js';
import { mendSource } from '../../src/model/mends/apply.js';
import { writeWorkingCopy } from '../../src/model/working-copy.js';
import { scratchDir } from '../helpers/scratch.js';
import { PYTHON, contractPath } from './environment.js';
import { realExllamaV2 } from './exl2.js';
import { loadFamilies } from './families.js';

/** One for each kind of rotation. */
const NAMES = ['llama', 'mixtral', 'qwen2-vl', 'gemma3', 'phi3', 'glm4', 'mistral3'];
const families = (await loadFamilies()).filter(({ name }) => [...NAMES, 'qwen2'].includes(name));

test('ExLlamaV2 rotates a prepared copy as transformers rotates its source, and an unmended one wrongly', async () => {
  const work = scratchDir();
  const cases = [{ name: 'unmended', source: families[0].modelDir, prepared: families[0].modelDir }];
  for (const { name, modelDir } of families) {
    const mended = await mendSource(await readFolderFacts(modelDir), exl2.mends);
    const folders = { sourceDir: modelDir, dir: join(work, name) };
    await writeWorkingCopy(mended, folders, { signal: new AbortController().signal, onProgress() {} });
    const warnings = await createExl2Engine({}).accept(mended);
    expect(warnings).toEqual(name === 'qwen2' ? [expect.stringContaining('YaRN')] : []);
    cases.push({ name, source: modelDir, prepared: folders.dir });
  }
  writeFileSync(join(work, 'cases.json'), JSON.stringify(cases));
  const args = ['-B', contractPath('python/exl2_rope.py'), join(work, 'cases.json')];
  const errors = JSON.parse((await execa(PYTHON, args, { env: { PYTHONPATH: await realExllamaV2() } })).stdout);

  expect(errors.unmended).toBeGreaterThan(1);
  // Its YaRN differs whatever the config says, which is what the warning is for.
  expect(errors.qwen2).toBeGreaterThan(0.1);
  // It keeps Qwen 2.5 VL's frequencies in F16.
  for (const name of NAMES) expect.soft(errors[name], name).toBeLessThan(name === 'qwen2-vl' ? 1e-3 : 1e-5);
});
