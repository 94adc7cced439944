import { expect, test } from 'vitest';
import { devicesByLane } from '../../src/jobs/dispatch/lanes.js';
import { isRepoId } from '../../src/model/names.js';
import { place } from '../../src/publishing/placement.js';
import { recipeOf, sourceOf } from '../helpers/plans.js';
import { machineFor, startDestination } from './publisher.js';

async function setUp() {
  const { hub, destination } = await startDestination();
  return { hub, destination, put: machineFor(destination).put };
}

test('a repo with another source or recipe is passed over for a name that says what differs', async () => {
  const { put } = await setUp();
  expect(await put(recipeOf())).toBe('Model-exl3-4.00bpw');
  expect(await put(recipeOf(), { id: 'other/Model' })).toBe('other_Model-exl3-4.00bpw');
  expect(await put(recipeOf(), { revision: 'b'.repeat(40) })).toBe('Model-exl3-4.00bpw-bbbbbbb');
  expect(await put(recipeOf('4', { headBits: 8 }))).toBe('Model-exl3-4.00bpw-h8');
  expect(await put(recipeOf('4', { profile: 'quality' }))).toBe('Model-exl3-4.00bpw-h8-cal300x2560');
  expect(await put(recipeOf('4', { hq: true }))).toBe('Model-exl3-4.00bpw-hq');
  expect(await put(recipeOf('4', { headBits: 8 }))).toBe('Model-exl3-4.00bpw-h8');
});

test('a repo that we did not make is left alone, and an empty one is used', async () => {
  const { hub, put } = await setUp();
  await hub.addModel(`${hub.user}/Model-exl3-4.00bpw`, { files: { 'README.md': 'Mine' } });
  await hub.addModel(`${hub.user}/acme_Model-exl3-4.00bpw`, { files: { 'quantsmith-manifest.json': '{' } });
  await hub.addModel(`${hub.user}/Model-exl3-5.00bpw`, { files: { '.gitattributes': '' } });
  expect(await put(recipeOf('4'))).toBe('acme_Model-exl3-4.00bpw-v3');
  expect(await put(recipeOf('5'))).toBe('Model-exl3-5.00bpw');
  expect(hub.repo(`${hub.user}/Model-exl3-4.00bpw`).read('README.md').toString()).toBe('Mine');
});

test("a private source's quant never lands in a public repo", async () => {
  const { hub, put } = await setUp();
  await put(recipeOf('4', { format: 'gguf' }));
  const name = await put(recipeOf('8', { format: 'gguf' }), { private: true });
  expect(name).toBe('Model-GGUF-private');
  expect(hub.repo(`${hub.user}/${name}`).private).toBe(true);
});

test('weights, card and manifest land in one commit, and only that recipe then counts as existing', async () => {
  const { hub, destination, put } = await setUp();
  const [q4, q8] = ['4', '8'].map((bpw) => recipeOf(bpw, { format: 'gguf' }));
  await put(q4);
  expect(hub.requests.filter(({ path }) => path.includes('/commit/'))).toHaveLength(1);
  expect(hub.repo(`${hub.user}/Model-GGUF`).files()).toEqual(
    expect.arrayContaining(['Q4_K_M.gguf', 'README.md', 'quantsmith-manifest.json']),
  );
  expect((await place(destination, sourceOf(), q4)).existing.location).toMatch(/Model-GGUF\/blob\/main\/Q4_K_M\.gguf$/);
  expect(await place(destination, sourceOf(), q8)).toMatchObject({ name: 'Model-GGUF', existing: undefined });
});

test("a long name is cut to the Hub's limit", async () => {
  const { put } = await setUp();
  const name = await put(recipeOf(), { id: `acme/${'x'.repeat(82)}-${'y'.repeat(13)}` });
  expect(name).toBe(`${'x'.repeat(82)}-exl3-4.00bpw`);
  expect(isRepoId(`us/${name}`)).toBe(true);
});

test('GPUs are dealt out among the lanes', () => {
  expect(devicesByLane([0, 1], 1)).toEqual([[0, 1]]);
  expect(devicesByLane([2, 3, 4], 2)).toEqual([[2, 4], [3]]);
  expect(devicesByLane([5, 6], 3)).toEqual([[5], [6], [5]]);
  expect(devicesByLane([], 2)).toEqual([[], []]);
});
