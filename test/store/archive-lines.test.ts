import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeHistory } from '../../scripts/bench/history.js';
import { readJobLines } from '../../src/store/archive-lines.js';
import { Store } from '../../src/store/store.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';

test('a job is read from its line, and whole from a document of one line or from its copy', async () => {
  const dir = scratchDir();
  await writeHistory(dir, ['ann'], 300);
  const path = join(dir, 'archive', readdirSync(join(dir, 'archive')).sort()[0]);
  const text = readFileSync(path, 'utf8');
  const expected = JSON.parse(text).jobs.filter(({ id }) => [1, 10, 100].includes(id));
  const inOrder = (...ids) => new Map(ids.map((id) => [id - 1, id]));
  expect(await readJobLines(path, inOrder(1, 10, 100))).toEqual(expected);
  expect(await readJobLines(path, inOrder(1, 101))).toBeUndefined();
  expect(await readJobLines(path, new Map([[0, 2]]))).toBeUndefined();

  const store = await Store.open(dir, { log: silentLog, readOnly: true });
  for (const content of [
    text,
    JSON.stringify(JSON.parse(text)),
    JSON.stringify(JSON.parse(text), null, 2),
    text.slice(0, 5000),
  ]) {
    writeFileSync(path, content);
    expect(await store.readJobs([1, 10, 100])).toEqual(expected);
  }
});
