import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { recipesFor } from '../../src/formats/request.js';
import { engineWith } from '../formats/exl3/setup.js';
import { PYTHON, contractPath } from './environment.js';
import { VERSIONS, realExllama } from './exl3.js';

const SAMPLE = contractPath('../../assets/sample-model');
const EVALUATION = { textPath: contractPath('../../assets/evaluation.txt'), maxTokens: 1100 };
const LIMITS = { timeoutMs: 250_000, stallMs: 250_000, killGraceMs: 200 };
const root = mkdtempSync(join(tmpdir(), 'quantsmith-exl3-'));
const dirs = {};

beforeAll(async () => {
  // The versions run side by side.
  vi.stubEnv('OMP_NUM_THREADS', '1');
  for (const version of VERSIONS) dirs[version] = await realExllama(version);
});
afterAll(() => rmSync(root, { recursive: true }));

describe.concurrent.each(VERSIONS)("ExLlamaV3 %s's own converter, measurement and optimizer, on the CPU", (version) => {
  const engine = () => engineWith({ dir: dirs[version], python: PYTHON, limits: LIMITS });
  const [lower, scant, mixed] = variantsOf(version, '3 3.2 3.8');
  const inOrder = { concurrent: false };

  test('make a verified mix, with progress at each layer of each pass', inOrder, async () => {
    const { task, progress, warnings } = mixed;
    await engine().quantize(task);
    const { files, bitsPerWeight } = await engine().verify(task);
    // Scales take 0.11 bits, each attention 1/6 and each MLP 1/3, so any order of picking comes to this.
    expect(bitsPerWeight).toBe(3.67);
    expect(files.filter((it) => /warnings|README/.test(it))).toEqual([]);
    expect(warnings).toEqual([]);

    const fractions = progress.map((it) => it.fraction);
    expect(fractions).toEqual(fractions.toSorted((a, b) => a - b));
    expect(progress.slice(-6).map(({ fraction, detail }) => [Math.round(100 * fraction), detail])).toEqual([
      [80, 'comparing, pass 1/2'],
      [84, 'comparing, pass 1/2'],
      [89, 'comparing, pass 2/2'],
      [93, 'comparing, pass 2/2'],
      [97, 'mixing'],
      [100, undefined],
    ]);
  });

  test('find a gain in every group, and so a mix that measures better than its lower neighbour', inOrder, async () => {
    const { groups } = JSON.parse(readFileSync(join(mixed.task.workDir, 'comparison.json'), 'utf8'));
    expect(groups.map(({ candidates }) => Math.sign(candidates[0].dkld))).toEqual([-1, -1, -1, -1]);
    await engine().quantize(lower.task);
    const before = await engine().runtime.measure(lower.task, EVALUATION);
    const after = await engine().runtime.measure(mixed.task, EVALUATION);
    expect(after.kl).toBeGreaterThan(0);
    expect(after.kl).toBeLessThan(before.kl);
  });

  test('do not pass the lower neighbour off as a mix when no group fits', inOrder, async () => {
    await expect(engine().quantize(scant.task)).rejects.toMatchObject({ code: 'nothing_to_mix' });
  });
});

/** The variants of one job, which share its neighbours. */
function variantsOf(name, bpw) {
  const folder = (...parts) => {
    const path = join(root, name, ...parts);
    mkdirSync(path, { recursive: true });
    return path;
  };
  return recipesFor({ format: 'exl3', bpw, optimize: true }).map((recipe) => {
    const small = { calRows: 12, calCols: 64 };
    const progress = [];
    const warnings = [];
    const task = {
      recipe: { ...recipe, ...small, ...(recipe.mixedWith && { mixedWith: { ...recipe.mixedWith, ...small } }) },
      ...{ name: 'sample', sourceDir: SAMPLE, sharesWork: true, devices: [] },
      ...{ workDir: folder(recipe.label, 'work'), outDir: folder(recipe.label, 'out'), sharedDir: folder('shared') },
      signal: new AbortController().signal,
      onProgress: (it) => progress.push(it),
      onWarning: (it) => warnings.push(it),
    };
    return { task, progress, warnings };
  });
}
