import { expect, test } from 'vitest';
import { findRepo } from '../../src/hub/repos/inspect.js';
import { sideFilesOf } from '../../src/model/files.js';
import { fingerprintOf } from '../../src/model/identity.js';
import { weightsOf } from '../../src/model/weights/choose.js';
import { hubDestination } from '../../src/publishing/destinations/hub.js';
import { removeIfEmpty } from '../../src/publishing/placement.js';
import { tinyModelFiles } from '../helpers/models.js';
import { recipeOf, sourceOf } from '../helpers/plans.js';
import { setUp } from '../hub/setup.js';
import { machineFor } from './publisher.js';

test("the first release's manifest, which has no fingerprint, outlasts an edit of the README but not of the config", async () => {
  const { hub, client } = await setUp();
  const { put } = machineFor(hubDestination(client, hub.user));
  async function commit(files) {
    const revision = await hub.addModel('acme/Model', { files });
    const snapshot = await findRepo(client, { id: 'acme/Model' });
    return { revision, fingerprint: fingerprintOf([...(await weightsOf(snapshot)), ...sideFilesOf(snapshot)]) };
  }
  const { revision } = await commit(tinyModelFiles());
  const first = await put(recipeOf(), { revision });
  expect(await put(recipeOf(), await commit({ 'README.md': '# Better', LICENSE: 'MIT' }))).toBe(first);
  expect(hub.repo(`${hub.user}/${first}`).commits).toHaveLength(2);
  const changed = await commit({ 'config.json': '{}' });
  expect(await put(recipeOf(), changed)).toBe(`${first}-${changed.revision.slice(0, 7)}`);
});

test.each(['repos', 'branches'])(
  'in the %s layout, an upload that never committed is removed, and no other',
  async (layout) => {
    const { hub, client } = await setUp();
    const destination = hubDestination(client, hub.user, layout);
    const { put } = machineFor(destination);
    async function fail(bpw) {
      const fault = hub.fault({ kind: 'status', status: 400, path: 'objects/batch' });
      await expect(put(recipeOf(bpw))).rejects.toThrow();
      expect(fault.hits).toBe(1);
      await removeIfEmpty(destination, { source: sourceOf(), recipe: recipeOf(bpw) });
    }
    await fail('4');
    expect(hub.repoIds()).toEqual([]);

    await put(recipeOf('5'));
    await fail('4');
    await removeIfEmpty(destination, { source: sourceOf(), recipe: recipeOf('5') });
    const [id, ...others] = hub.repoIds();
    expect(others).toEqual([]);
    expect([...hub.repo(id).branches.keys()]).toEqual(layout === 'repos' ? ['main'] : ['main', '5.00bpw']);
  },
);
