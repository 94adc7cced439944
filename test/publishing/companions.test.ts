import { describe, expect, test, vi } from 'vitest';
import { folderDestination } from '../../src/publishing/destinations/folder.js';
import { readManifest } from '../../src/publishing/manifest.js';
import { recipeOf } from '../helpers/plans.js';
import { scratchDir } from '../helpers/scratch.js';
import { machineFor, startDestination } from './publisher.js';

const [q4, q8] = ['4', '8'].map((bpw) => recipeOf(bpw, { format: 'gguf' }));
const shared = (sizeBytes) => ({ companions: [{ path: 'shared.gguf', sizeBytes }] });

describe.each([
  ['the Hub', async () => (await startDestination()).destination],
  ['a folder', () => folderDestination(scratchDir())],
])('a companion in %s', (_, open) => {
  async function publishBoth(first, second) {
    const destination = await open();
    const stage = vi.spyOn(destination, 'stage');
    const { put } = machineFor(destination);
    await put(q4, {}, first);
    const repo = await destination.look(await put(q8, {}, second));
    const sent = stage.mock.calls.map(([{ files }]) => files.map(({ path }) => path));
    return { sent, repo, variants: (await readManifest(repo)).variants };
  }

  test('is sent once, and listed by each variant apart from its files', async () => {
    const { sent, repo, variants } = await publishBoth(shared(5), shared(5));
    expect(sent).toEqual([['Q4_K_M.gguf', 'shared.gguf'], ['Q8_0.gguf']]);
    expect((await repo.read('shared.gguf', 0, 9)).toString()).toBe('ccccc');
    expect(variants[0]).toMatchObject({ files: [{ path: 'Q4_K_M.gguf' }], ...shared(5) });
    expect(variants[1].companions).toEqual(variants[0].companions);
  });

  test('replaces another file of its name, in the manifest too', async () => {
    const { sent, variants } = await publishBoth(shared(5), shared(6));
    expect(sent[1]).toEqual(['Q8_0.gguf', 'shared.gguf']);
    expect(variants).toMatchObject([shared(6), shared(6)]);
  });
});
