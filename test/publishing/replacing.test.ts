import { expect, test } from 'vitest';
import { card } from '../../src/formats/gguf/card.js';
import { fileNameOf } from '../../src/formats/gguf/replacing.js';
import { standingOf } from '../../src/formats/recipe-rules.js';
import { recipesFor } from '../../src/formats/request.js';
import { withNotices } from '../../src/publishing/card/notices.js';
import { recipeOf } from '../helpers/plans.js';
import { machineFor, startDestination } from './publisher.js';
import { measured } from './variants.js';

const gguf = (bpw, profile = 'auto', more = {}) => recipeOf(bpw, { format: 'gguf', profile, ...more });
const sized = (label, maxBytes) => ({ ...gguf('Q4_K_M'), label, maxBytes });
const OLD_Q8 = { ...gguf('Q8_0'), headBits: 6 };

test.each([
  ['serves', gguf('Q4_K_M', 'quality'), gguf('Q4_K_M', 'fast')],
  ['serves', gguf('Q4_K_M', 'balanced'), gguf('Q4_K_M')],
  ['yields', gguf('Q4_K_M', 'fast'), gguf('Q4_K_M')],
  ['yields', gguf('Q4_K_M'), gguf('Q4_K_M', 'quality')],
  ['serves', gguf('Q8_0', 'fast'), gguf('Q8_0', 'quality')],
  ['serves', OLD_Q8, gguf('Q8_0', 'fast')],
  ['yields', OLD_Q8, gguf('Q8_0')],
  ['differs', gguf('Q4_K_M', 'quality'), gguf('Q4_K_M', 'fast', { headBits: 8 })],
  ['differs', gguf('Q4_K_M'), sized('Q4_K_M-7.5GB', 7.5e9)],
  ['serves', sized('IQ4_XS-7.5GB', 7.5e9), sized('Q4_K_M-7.5GB', 7.5e9)],
  ['yields', sized('Q4_K_M-7.5GB', 7.5002e9), sized('Q4_K_M-7.5GB', 7.5e9)],
  ['differs', recipeOf('4', { profile: 'quality' }), recipeOf('4', { profile: 'fast' })],
])('a published variant %s, case %#', (standing, recipe, wanted) => {
  expect(standingOf({ recipe }, wanted)).toBe(standing);
});

test('a better profile replaces the file in one commit, with what only that file needed, unless it measures worse', async () => {
  const { hub, destination, card } = await startDestination();
  const { put } = machineFor(destination);
  const withMatrix = (name) => ({ companions: [{ path: name, sizeBytes: 1 }] });
  await put(gguf('Q4_K_M', 'fast'), {}, measured(0.05));
  const repo = hub.repo(`${hub.user}/Model-GGUF`);
  await expect(put(gguf('Q4_K_M'), {}, measured(0.06))).rejects.toMatchObject({ code: 'not_better' });
  expect(repo.commits).toHaveLength(2);

  await put(gguf('Q4_K_M'), {}, { ...measured(0.04), ...withMatrix('one-imatrix.gguf') });
  const shards = { files: [{ path: 'renamed.gguf', sizeBytes: 7 }] };
  await put(gguf('Q4_K_M', 'quality'), {}, { ...measured(0.03), ...withMatrix('two-imatrix.gguf'), ...shards });
  await put(gguf('Q4_K_M', 'fast'));
  expect(hub.repoIds()).toEqual([repo.id]);
  expect(repo.commits.slice(1).map((it) => it.summary)).toEqual(['Add Q4_K_M', 'Replace Q4_K_M', 'Replace Q4_K_M']);
  expect(repo.files().filter((it) => it.endsWith('.gguf'))).toEqual(['Q4_K_M.gguf', 'two-imatrix.gguf']);
  expect(card('Model-GGUF')).toContain('sequential correction');
});

test.each([
  ['Model', 'Model-7.5GB.gguf'],
  ['gemma-qat-q4_0-unquantized', 'gemma-qat-unquantized-7.5GB.gguf'],
  ['BF16-Model', 'Model-7.5GB.gguf'],
])('a file of %s that was made by size has no type in its name', (model, name) => {
  expect(fileNameOf(model, sized('Q4_K_M-7.5GB', 7.5e9))).toBe(name);
});

test.each([
  ['Q4_K_M', 'M-Q4_K_M.gguf', ['M-7.5GB.gguf'], 'hf.co/us/M-GGUF:Q4_K_M\n'],
  ['Q4_K_M', 'M-Q4_K_M.gguf', ['M-Q4_K_M-7.5GB.gguf'], 'hf.co/us/M-GGUF:M-Q4_K_M.gguf\n'],
  ['Q4_K_M-7.5GB', 'M-7.5GB.gguf', [], 'hf.co/us/M-GGUF:M-7.5GB.gguf\n'],
  ['Q4_K_M-7.5GB', `${'M'.repeat(80)}-7.5GB.gguf`, [], 'ollama create'],
])("Ollama's command for %s fetches that very file, case %#", (label, file, neighbours, expected) => {
  const usage = { repo: 'us/M-GGUF', isOpen: true, home: 'M-GGUF', label, files: [file], companions: [], neighbours };
  expect(card.setups.Ollama(usage).join()).toContain(expected);
});

test('all and usual are sets, which leave out what the profile cannot make', () => {
  const labels = (bpw, profile) => recipesFor({ bpw, profile, format: 'gguf' }).map(({ label }) => label);
  expect(labels('Usual, IQ4_XS, q4')).toEqual(['Q2_K', 'Q3_K_M', 'Q4_K_M', 'Q5_K_M', 'Q6_K', 'Q8_0', 'IQ4_XS']);
  expect(labels('all')).toHaveLength(16);
  expect(labels('all', 'fast')).toEqual(labels('all').filter((it) => !/^IQ[123]/.test(it)));
});

test.each(
  Object.entries({
    ...{ Q4_K_L: 'Q4_K_M', 'UD-Q4_K_XL': 'Q4_K_M', Q6_K_L: 'Q6_K', 'ud-q8_k_xl': 'Q8_0', Q2_K_L: 'Q2_K' },
    ...{ F16: 'BF16', fp32: 'BF16', 'UD-IQ2_M': 'IQ2_M', 'i1-Q5_K_S': 'Q5_K_S', Q4_0_4_8: 'Q4_0', MXFP4_MOE: 'IQ4_NL' },
  }),
)('%s is answered with %s', (name, nearest) => {
  expect(() => gguf(name)).toThrow(`nearest equal is ${nearest},`);
});

test("notices replace those that a card had, and a note cannot swallow the card's text", () => {
  const bare = '---\nlicense: mit\n---\n\n# Title\n\nText\n';
  const newer = { revision: 'b'.repeat(40), repo: { name: 'New', link: 'https://hub/us/New', id: 'us/New' } };
  const noted = withNotices(bare, [], { newer, note: '``` <!-- [Ours](https://example.org) $& {{ name }}' });
  expect(noted).toMatch(/^---\nlicense: mit\nnew_version: us\/New #.*\n---\n\n# Title\n\n<!--/);
  expect(noted).toContain('&#96;&#96;&#96; &#60;!-- [Ours](https://example.org) $& {{ name }}');
  expect(withNotices(noted, [], {})).toBe(bare);
});
