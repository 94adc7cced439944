import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, expect, test } from 'vitest';
import { PINNED } from '../../src/formats/exl3/architectures.js';
import { exl3 } from '../../src/formats/exl3/index.js';
import { readFolderFacts } from '../../src/model/facts.js';
import { mendSource } from '../../src/model/mends/apply.js';
import { writeWorkingCopy } from '../../src/model/working-copy.js';
import { packagePath } from '../../src/support/package.js';
import { RECIPE, engineWith } from '../formats/exl3/setup.js';
import { scratchDir } from '../helpers/scratch.js';
import { PYTHON, contractPath, referenceDir } from './environment.js';
import { ask, realExllama } from './exl3.js';
import { documentedFamilies, loadFamilies } from './families.js';

const REFUSED = {
  'gemma4-e': 'does not support Gemma 4 with per-layer embeddings',
  granite: 'does not support the GraniteForCausalLM architecture',
  'granite-hybrid': 'does not support the GraniteMoeHybridForCausalLM architecture',
  olmo2: 'does not support the Olmo2ForCausalLM architecture',
};

const dir = await realExllama(PINNED.version);
const families = await loadFamilies();
const layoutsDir = await referenceDir('exl3_layouts', ['families.py', 'family_tokenizers.py']);
const layouts = readdirSync(layoutsDir)
  .filter((name) => !name.includes('.'))
  .map((name) => ({ name, modelDir: join(layoutsDir, name) }));
const taken = [...families.filter(({ name }) => !(name in REFUSED)), ...layouts];
const modelDirOf = (name) => taken.find((it) => it.name === name).modelDir;
const mended = async (modelDir) => mendSource(await readFolderFacts(modelDir, modelDir), exl3.mends);
let answers, work;

beforeAll(async () => {
  work = mkdtempSync(join(tmpdir(), 'quantsmith-exl3-'));
  const cases = [];
  for (const { name, modelDir } of taken) {
    const folders = { sourceDir: modelDir, dir: join(work, name) };
    await writeWorkingCopy(await mended(modelDir), folders, { signal: new AbortController().signal, onProgress() {} });
    const source = existsSync(`${modelDir}.meant`) ? `${modelDir}.meant` : modelDir;
    cases.push({ name, source, prepared: folders.dir });
  }
  cases.push({ name: 'unmended', source: modelDirOf('olmo3'), prepared: modelDirOf('olmo3') });
  writeFileSync(join(work, 'cases.json'), JSON.stringify(cases));
  const env = { PYTHONPATH: [dir, packagePath('scripts/python')].join(delimiter), HF_HUB_OFFLINE: '1' };
  const args = ['-B', contractPath('python/exl3_agreement.py'), join(work, 'cases.json')];
  answers = JSON.parse((await execa(PYTHON, args, { env })).stdout);
  return () => rmSync(work, { recursive: true });
});

test.each(taken)('ExLlamaV3 reads the prepared $name as transformers reads the source', async ({ name, modelDir }) => {
  await engineWith().accept(await mended(modelDir));
  const { error, weightError, worst, unmatched, ropeError, rotatingLayers, rehearsal } = answers[name];
  expect(error).toBeUndefined();
  expect(unmatched).toEqual([]);
  // The loader rounds to F16, and FP8 is widened to BF16.
  expect(weightError, worst).toBeLessThan(name.includes('fp8') ? 3e-3 : 1e-4);
  expect(ropeError).toBeLessThan(1e-5);
  expect(rotatingLayers > 0).toBe(!name.startsWith('nemotron-h'));
  expect(rehearsal.error).toBeUndefined();
  expect(rehearsal.unread.filter((it) => !/vis(ion|ual)|multi_modal/.test(it))).toEqual([]);
});

test('docs/formats.md says which families these tests cover', () => {
  const results = families.map(({ name, title }) => [title, name in REFUSED ? 'no' : 'yes']);
  expect(documentedFamilies('EXL3')).toEqual(new Map(results));
});

test('the comparison sees the lost scaling of a source that is not mended', () => {
  expect(answers.unmended.ropeError).toBeGreaterThan(1);
});

test('the published files of a mended model are all that ExLlamaV3 needs to run its quant', async () => {
  const engine = engineWith({
    dir,
    python: PYTHON,
    limits: { timeoutMs: 250_000, stallMs: 250_000, killGraceMs: 200 },
  });
  const [sourceDir, published] = [join(work, 'qwen2-vl'), scratchDir()];
  const task = {
    ...{ name: 'tuned', recipe: { ...RECIPE, bits: 6, calRows: 4, calCols: 64 }, devices: [] },
    ...{ sourceDir, workDir: scratchDir(), outDir: scratchDir() },
    ...{ signal: new AbortController().signal, onProgress() {}, onWarning() {} },
  };
  await engine.quantize(task);
  const { files } = await engine.verify(task);
  expect(files).toContain('preprocessor_config.json');
  for (const path of files) cpSync(join(task.outDir, path), join(published, path));
  // Short inputs take a kernel that the CPU shim lacks.
  const text = 'The quick brown fox jumps over the lazy dog. '.repeat(20);
  const { divergences } = await ask(dir, { divergences: [text, 128, sourceDir, published] });
  expect(divergences[0]).toBeLessThan(0.05);
});

test.each(Object.entries(REFUSED))('%s is refused with the reason', async (name, reason) => {
  const facts = await mended(families.find((it) => it.name === name).modelDir);
  const refusal = { code: 'unsupported_architecture', message: expect.stringContaining(reason) };
  await expect(engineWith().accept(facts)).rejects.toMatchObject(refusal);
});

test.each([
  [
    'unsupported_weights',
    'up_proj',
    (it) => ({ tensors: it.tensors.filter(({ name }) => !name.includes('1.mlp.up')) }),
  ],
  ['unsupported_architecture', 'preprocessor_config.json', () => readFolderFacts(modelDirOf('gemma3'))],
])('a rehearsal with no compiled extension and no GPU finds %s', async (code, words, change) => {
  const engine = engineWith({ dir, python: PYTHON, workspaceDir: scratchDir() });
  const facts = await mended(modelDirOf('llama'));
  const refusal = { code, message: expect.stringMatching(`cannot read.*${words}`) };
  await expect(engine.accept({ ...facts, ...(await change(facts)) })).rejects.toMatchObject(refusal);
});
