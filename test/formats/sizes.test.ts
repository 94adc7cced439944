import { expect, test } from 'vitest';
import { recipesFor } from '../../src/formats/request.js';
import { differences } from '../../src/formats/recipe-rules.js';
import { parseSize } from '../../src/formats/sizes.js';
import { firstThatFits } from '../../src/preflight/draft.js';
import { Refusal } from '../../src/support/errors.js';

test.each([
  ['7.5GB', 7.5e9],
  [' 7,5 gb ', 7.5e9],
  ['4.35GB', 4_350_000_000],
  ['900MiB', 900 * 2 ** 20],
  ['8G', 8e9],
])('%s is %d bytes', (text, bytes) => expect(parseSize(text)).toBe(bytes));

test.each(['7.5', '1,500MB', '0GB', '-1GB', 'large', ''])('"%s" is refused as a size', (text) => {
  expect(() => parseSize(text)).toThrow(/such as 7\.5GB/);
});

test("GGUF's profiles give recipes that are told apart, and the smallest types need calibration", () => {
  const recipe = (more) => recipesFor({ format: 'gguf', bpw: 'Q4_K_M', ...more })[0];
  expect(recipe({ profile: 'fast' })).toMatchObject({ headBits: 6, calRows: null });
  expect(recipe({ bpw: 'Q8_0' }).calRows).toBeNull();
  expect(recipe({ bpw: 'bf16' })).toMatchObject({ headBits: 16, calRows: null });
  expect(differences(recipe({}), recipe({ profile: 'fast' }))).toEqual(['cal32x512']);
  expect(differences(recipe({ profile: 'quality' }), recipe({}))).toEqual(['cal64x512']);
  expect(differences(recipe({ headBits: 6 }), recipe({}))).toEqual(['plain']);
  expect(() => recipe({ bpw: 'IQ2_M', profile: 'fast' })).toThrow(/needs calibration/);
});

test('a GGUF job steps down to the best profile that has room, and stays where none has', async () => {
  const shortages = [new Refusal('not_enough_ram', 'No room.')];
  const fitting = (...profiles) =>
    firstThatFits({ format: 'gguf', profile: 'quality' }, (profile) =>
      Promise.resolve({ variants: [profile], needs: { shortages: profiles.includes(profile) ? [] : shortages } }),
    );
  expect(await fitting('quality', 'auto')).toMatchObject({ draft: { variants: ['quality'] }, notes: [] });
  expect((await fitting('auto', 'fast')).notes).toEqual([
    expect.stringMatching(/memory for profile:quality.*profile:auto/),
  ]);
  expect((await fitting('fast')).draft.variants).toEqual(['fast']);
  expect(await fitting()).toMatchObject({ draft: { variants: ['quality'] }, notes: [] });
});
