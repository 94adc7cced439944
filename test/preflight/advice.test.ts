import { expect, test } from 'vitest';
import { createEngines } from '../../src/formats/index.js';
import { vramToRun } from '../../src/formats/run/memory.js';
import { advise } from '../../src/preflight/advice.js';
import { folderOrigin } from '../../src/preflight/origin.js';
import { packagePath } from '../../src/support/package.js';
import { parseSettings } from '../../src/support/settings.js';
import { silentLog } from '../helpers/scratch.js';

const settings = parseSettings({});
const machine = {
  availability: async () => ({ available: true }),
  capacity: async () => ({ diskBytes: 1e12, ramBytes: 1e12 }),
};
const circumstances = {
  origin: () => folderOrigin(packagePath('assets/sample-model')),
  destination: async () => undefined,
};
const ask = (question) =>
  advise(question, circumstances, { engines: createEngines(settings, silentLog), machine, settings });

test.each([
  ['exl3', '4.25', '4.25bpw', '4.00bpw'],
  ['gguf', 'Q5_K_M', 'Q5_K_M', 'Q5_K_S'],
])(
  '%s: the recommendation is the highest bitrate that leaves 5% of the card free',
  async (format, bpw, fits, nextDown) => {
    const { source, variants } = (await ask({ format, bpw })).plan;
    const cardFor = (bytes) => vramToRun(source.footprint, variants[0].recipe, bytes) / 0.95 / 2 ** 30;
    // The room for the file is rounded down to three digits.
    const vram = cardFor(1.01 * variants[0].estimatedBytes);
    const { recommended, plan } = await ask({ format, setup: { vram } });
    expect(recommended).toBe(fits);
    expect(plan.variants.filter(({ recipe }) => recipe.label === fits)).toHaveLength(1);
    expect((await ask({ format, setup: { vram: cardFor(variants[0].estimatedBytes - 1) } })).recommended).toBe(
      nextDown,
    );
  },
);

test('nothing is recommended for a card that nothing fits', async () => {
  const { recommended, plan } = await ask({ format: 'exl3', setup: { vram: 0.1 } });
  expect(recommended).toBeUndefined();
  expect(plan.variants.map(({ recipe }) => recipe.bits)).toEqual([3, 4, 5, 6, 8]);
});
