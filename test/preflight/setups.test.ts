import { expect, test } from 'vitest';
import { createEngines } from '../../src/formats/index.js';
import { hasFewBits } from '../../src/formats/run/expected-kl.js';
import { flagsFor } from '../../src/formats/run/flags.js';
import { planRun } from '../../src/formats/run/memory.js';
import { GIB } from '../../src/model/run-memory.js';
import { advise } from '../../src/preflight/advice.js';
import { parseSettings } from '../../src/support/settings.js';
import { MISTRAL_24B, largeModel } from '../helpers/large-models.js';
import { silentLog } from '../helpers/scratch.js';
import { decide } from './setup.js';

const settings = parseSettings({});

async function ask(setup, { snapshot = largeModel(), format = 'gguf', capacity = {} } = {}) {
  const machine = {
    availability: async () => ({ available: true }),
    capacity: async () => ({ diskBytes: 1e13, ramBytes: 1e12, vramBytes: 1e12, ...capacity }),
  };
  const circumstances = {
    origin: async () => ({ snapshot, revision: snapshot.revision }),
    destination: async () => undefined,
  };
  const advice = await advise({ format, setup }, circumstances, {
    engines: createEngines(settings, silentLog),
    machine,
    settings,
  });
  const { source, variants } = advice.plan;
  const best = variants.find(({ recipe }) => recipe.label === advice.recommended);
  return { ...advice, best, flags: best && flagsFor(source, best.recipe, best.estimatedBytes, setup).join(' ') };
}

test('an 8B with a long context on a 12 GB card is told of the cache, and a stated cache is left alone', async () => {
  const setup = { vram: 12, context: 65_536 };
  const plain = await ask(setup);
  expect(hasFewBits(plain.best.recipe)).toBe(true);
  expect(plain.suggestions[0]).toMatch(/^cache:q8_0 leaves room for about 6\.\d bits/);

  const quantized = await ask({ ...setup, cache: 'q8_0' });
  expect(quantized.best.recipe.bits).toBeGreaterThan(5.5);
  expect(quantized.suggestions).toEqual([]);
  expect(quantized.flags).toContain(
    '--ctx-size 65536 --n-gpu-layers 999 --flash-attn on --cache-type-k q8_0 --cache-type-v q8_0',
  );
  expect((await ask({ ...setup, cache: 'f16' })).suggestions.join()).not.toContain('cache:');
  expect((await ask({ ...setup, cache: 'q8_0' }, { format: 'exl3' })).flags).toBe(
    '--max-seq-len 65536 --cache-size 65536 --cache-mode Q8',
  );
});

test('a small card is told of RAM, which then takes some of the layers', async () => {
  expect((await ask({ vram: 4 })).suggestions.at(-1)).toMatch(/^ram:16 leaves room for about 5\.0 bits/);
  const { best, flags } = await ask({ vram: 4, ram: 16 });
  expect(best.recipe.label).toMatch(/^Q4_K/);
  expect(flags).toMatch(/--n-gpu-layers (1|2)\d /);
});

test("a file that only the bot's disk rules out is still said to fit", async () => {
  const advice = await ask({ vram: 16 }, { snapshot: largeModel(MISTRAL_24B), capacity: { diskBytes: 20e9 } });
  expect([advice.fitting, advice.recommended]).toEqual(['Q4_K_S', undefined]);
  expect(advice.shortages.get(advice.fitting).code).toBe('not_enough_disk');
});

test("a Mac's GPU gets two thirds of a small memory, and three quarters of a large one", async () => {
  const { footprint } = (await ask({})).plan.source;
  const fits = (mac, gib) => planRun(footprint, { format: 'gguf' }, (gib - 1.75) * GIB, { mac }).fits;
  expect([fits(18, 12), fits(18, 12.1), fits(64, 48), fits(64, 48.1)]).toEqual([true, false, true, false]);
});

test("a mixture's experts leave the GPU before its layers do", () => {
  const weights = { all: 30e9, lookedUp: 0, layers: 48, inLayers: 29.5e9, inExperts: 29e9, expertLayers: 48 };
  const [footprint, recipe] = [{ cacheBytesPerToken: 98_304, embeddingBytes: 0, weights }, { format: 'gguf' }];
  const run = planRun(footprint, recipe, 18e9, { vram: 8, ram: 32 });
  expect(run).toMatchObject({ fits: true, cpuExpertLayers: 34 });
  expect(run.vramBytes + run.ramBytes).toBeCloseTo(18e9 + 1.5 * GIB, -1);
  expect(flagsFor({ footprint }, recipe, 18e9, { vram: 8, ram: 32 })).toContain('--n-cpu-moe 34');
  expect(planRun(footprint, recipe, 18e9, { vram: 8, ram: 8 }).fits).toBe(false);
});

test.each([
  [{ format: 'gguf', mac: 16, vram: 8 }, 'give mac alone'],
  [{ format: 'exl3', mac: 16 }, 'runs only on a graphics card'],
])('%j is refused', async (request, words) => {
  expect((await decide(largeModel(), { bpw: undefined, ...request })).message).toContain(words);
});
