import { mkdir, readdir, truncate, utimes } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { Workspace } from '../../src/pipeline/workspace.js';
import { writeFiles } from '../helpers/models.js';
import { recipeOf, sourceOf } from '../helpers/plans.js';
import { scratchDir } from '../helpers/scratch.js';

test('the sweep takes only our own folders, and only those that are expired and unused', async () => {
  const names = ['0123456789ab', 'job-1-abc123', 'job-2-abc123', 'my-notes'];
  const root = await writeFiles(scratchDir(), Object.fromEntries(names.map((name) => [`${name}/file`, ''])));
  const workspace = new Workspace(root, 0, scratchDir());
  await workspace.sweep(() => false, 60_000);
  expect((await readdir(root)).sort()).toEqual(names);
  await workspace.sweep((key) => key === 'job-2-abc123', -1000);
  expect((await readdir(root)).sort()).toEqual(['job-2-abc123', 'my-notes']);
});

test('what is kept of a source goes after half a year, unless a job has used it since', async () => {
  const kept = scratchDir();
  const workspace = new Workspace(scratchDir(), 0, kept);
  const [used, unused] = ['a/used', 'a/unused'].map((id) => ({
    kind: 'quantize',
    workKey: 'k',
    recipe: recipeOf(),
    source: sourceOf({ id }),
  }));
  for (const { keptDir } of [used, unused].map((order) => workspace.foldersOf(order))) {
    await mkdir(keptDir);
    await utimes(keptDir, 0, new Date(Date.now() - 181 * 24 * 3_600_000));
  }
  const { keptDir } = await workspace.create(used);
  await workspace.sweep(() => false, 0);
  expect(await readdir(kept)).toEqual([basename(keptDir)]);
});

test('large kept files stay for the latest sources only, and small ones for all', async () => {
  const kept = scratchDir();
  const sources = ['00000000000a', '00000000000b', '00000000000c'];
  for (const [age, name] of sources.entries()) {
    await writeFiles(join(kept, name), { 'calibration/large': '', 'calibration/small': '{}' });
    await truncate(join(kept, name, 'calibration/large'), 1.5 * 2 ** 30);
    await utimes(join(kept, name), 0, new Date(Date.now() - age * 60_000));
  }
  await new Workspace(scratchDir(), 0, kept).close('job-1-abc123', { keep: false });
  const left = await Promise.all(sources.map((name) => readdir(join(kept, name, 'calibration'))));
  expect(left).toEqual([['large', 'small'], ['large', 'small'], ['small']]);
});
