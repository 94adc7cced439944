import { readdir } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { Workspace } from '../../src/pipeline/workspace.js';
import { writeFiles } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';

test('the sweep takes only our own folders, and only those that are expired and unused', async () => {
  const names = ['0123456789ab', 'job-1-abc123', 'job-2-abc123', 'my-notes'];
  const root = await writeFiles(scratchDir(), Object.fromEntries(names.map((name) => [`${name}/file`, ''])));
  const workspace = new Workspace(root, 0);
  await workspace.sweep(() => false, 60_000);
  expect((await readdir(root)).sort()).toEqual(names);
  await workspace.sweep((key) => key === 'job-2-abc123', -1000);
  expect((await readdir(root)).sort()).toEqual(['job-2-abc123', 'my-notes']);
});
