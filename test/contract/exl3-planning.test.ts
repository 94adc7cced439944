import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { PINNED } from '../../src/formats/exl3/architectures.js';
import { readCheckout } from '../../src/formats/exl3/checkout.js';
import { convertCommand } from '../../src/formats/exl3/command.js';
import { describeModule } from '../../src/formats/folder/parts.js';
import { PROFILES } from '../../src/formats/recipe.js';
import { recipesFor } from '../../src/formats/request.js';
import { engineWith, factsFor } from '../formats/exl3/setup.js';
import { referenceDir } from './environment.js';
import { VERSIONS, ask, realExllama } from './exl3.js';

const recipes = (choices) => recipesFor({ format: 'exl3', ...choices });
const COMMANDED = [
  ...PROFILES.flatMap((profile) => recipes({ bpw: '2.25 4 8', profile })),
  ...recipes({ bpw: '1 4.65', hq: true, headBits: 16 }),
];
const SIZED = [false, true].flatMap((hq) => recipes({ bpw: '2 2.5 3.25 4 4.65 6 8', hq }));
const PARTS = { headBits: 2.5, visionBits: 5, mtpBits: 3.5, embedBits: 8 };
const models = JSON.parse(readFileSync(join(await referenceDir('exl3_models'), 'models.json'), 'utf8'));

// One after the other, since one version's install borrows from the other's.
for (const version of VERSIONS) await realExllama(version);

describe.concurrent.each(VERSIONS)('ExLlamaV3 %s', (version) => {
  let dir, checkout, answers;

  beforeAll(async () => {
    dir = await realExllama(version);
    checkout = await readCheckout(dir);
    const work = mkdtempSync(join(tmpdir(), 'quantsmith-exl3-'));
    // A resume may come with smaller shards and other GPUs.
    const attempts = [
      { resume: false, shardMib: 8192, devices: [] },
      { resume: true, shardMib: 2048, devices: [3, 1] },
    ];
    const commands = COMMANDED.flatMap((recipe, index) =>
      attempts.map(({ devices, ...attempt }) => {
        const invocation = { checkout, python: 'python', stateDir: join(work, String(index)), ...attempt };
        return convertCommand({ recipe, sourceDir: '/in put', outDir: '/out', devices }, invocation).args.slice(1);
      }),
    );
    if (version === PINNED.version) {
      const task = { recipe: recipes({ bpw: '4', ...PARTS })[0], sourceDir: '/in', outDir: '/out', devices: [] };
      commands.push(convertCommand(task, { checkout, stateDir: join(work, 'parts'), shardMib: 8192 }).args.slice(1));
    }
    answers = await ask(dir, { architectures: [], settings: commands, plans: [models, SIZED] });
    return () => rmSync(work, { recursive: true });
  });

  test('has the architectures that we read from its text', () => {
    expect(checkout.version).toBe(version);
    expect(checkout.architectures.toSorted()).toEqual(answers.architectures);
    if (version === PINNED.version) expect(PINNED.architectures.toSorted()).toEqual(answers.architectures);
  });

  test('takes the command of every profile as we meant it, new and resumed', () => {
    const expected = COMMANDED.flatMap((recipe) => {
      const meant = {
        in_dir: '/in put',
        out_dir: '/out',
        bits: recipe.bits,
        head_bits: recipe.headBits,
        mtp_bits: 4,
        cal_rows: recipe.calRows,
        cal_cols: recipe.calCols,
        codebook: 'mul1',
        ...(version === '1.4.1' ? { hq: recipe.hq } : { hq: Number(recipe.hq), vision_bits: 16, embed_bits: 16 }),
      };
      return [
        { ...meant, shard_size: 8192, devices: '0' },
        { ...meant, shard_size: 2048, devices: '0,1' },
      ];
    });
    if (version === PINNED.version) expected.push({ head_bits: 2.5, vision_bits: 5, mtp_bits: 3.5, embed_bits: 8 });
    expect(answers.settings).toMatchObject(expected);
  });

  describe.each(Object.keys(models))('%s', (name) => {
    // Upstream's loader is given this file too, by exl3_ask.py.
    const files = [{ path: 'preprocessor_config.json', sizeBytes: 0 }];
    const facts = { ...factsFor(models[name].config, models[name].shapes), snapshot: { files } };

    test('is accepted, and has the modules that our progress counts on', async () => {
      expect(await engineWith({ dir }).accept(facts)).toEqual([]);
      const { layers } = facts.config;
      expect(answers.plans[name].modules.map((key) => describeModule(key, facts.config))).toEqual([
        'embeddings',
        ...Array.from({ length: layers }, (_, index) => `layer ${index + 1}/${layers}`),
        'normalization',
        'output layer',
      ]);
    });

    test('is estimated within 2% of its bit allocation, with and without hq', () => {
      const errors = SIZED.map((recipe, index) => ({
        recipe: `${recipe.label}${recipe.hq ? ' hq' : ''}`,
        error: engineWith().estimate(facts, recipe).outputBytes / answers.plans[name].bytes[index] - 1,
      }));
      expect(errors.filter(({ error }) => !(Math.abs(error) < 0.02))).toEqual([]);
    });
  });
});
