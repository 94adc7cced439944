import { cp, readFile, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { audit } from '../../src/exp/audit.js';
import { itemsOf, labelOf } from '../../src/pipeline/plan.js';
import { Store } from '../../src/store/store.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';
import { RELEASES, fixture } from './release.js';

const BACKUP = 'backup-format-1';

async function documentsIn(dir) {
  const names = await readdir(dir, { recursive: true });
  const documents = names.filter((name) => /\.json(\.bak)?$/.test(name) && !name.startsWith(BACKUP)).sort();
  return Object.fromEntries(
    await Promise.all(documents.map(async (it) => [it, await readFile(join(dir, it), 'utf8')])),
  );
}

async function opened(dir, options = {}) {
  const store = await Store.open(dir, { log: silentLog, ...options });
  const contents = { state: store.state, jobs: await store.readJobs(), audit: await audit(store) };
  await store.close();
  return contents;
}

describe.each(RELEASES)('the data folder of %s', (release) => {
  const original = fixture('data', release);
  async function copied() {
    const dir = scratchDir();
    await cp(original, dir, { recursive: true });
    return dir;
  }

  test('is backed up byte for byte, and keeps every job, item and ledger entry', async () => {
    const [dir, before] = [await copied(), await documentsIn(original)];
    const { jobs, state, audit } = await opened(dir);
    expect(await documentsIn(join(dir, BACKUP))).toEqual(before);
    for (const text of Object.values(await documentsIn(dir))) expect(JSON.parse(text).version).toBe(2);

    const old = Object.entries(before).flatMap(
      ([name, text]) => (name.endsWith('.json') && JSON.parse(text).jobs) || [],
    );
    const outline = (id, items, label) => [id, items.map((it) => [label(it), it.price, it.result?.location])];
    expect(jobs.map((job) => outline(job.id, itemsOf(job), labelOf))).toEqual(
      old.sort((a, b) => a.id - b.id).map((job) => outline(job.id, job.variants, (it) => it.recipe.label)),
    );
    expect([state.ledger, audit.problems]).toEqual([JSON.parse(before['queue.json']).ledger, []]);
  });

  test('is left as it is by a reader', async () => {
    const dir = await copied();
    expect(await opened(dir, { readOnly: true })).toEqual(await opened(await copied()));
    expect([await documentsIn(dir), await readdir(dir)]).toEqual([
      await documentsIn(original),
      await readdir(original),
    ]);
  });

  test('loses nothing to a kill during the backup, or between any two documents', async () => {
    const whole = await copied();
    const [expected, before] = [await opened(whole), await documentsIn(original)];
    const upgraded = Object.entries(await documentsIn(whole));

    const kills = [
      async (dir) => {
        await cp(original, join(dir, `${BACKUP}.unfinished`), { recursive: true });
        await writeFile(join(dir, `${BACKUP}.unfinished/queue.json`), '{"ver');
        await rm(join(dir, `${BACKUP}.unfinished/members.json`));
      },
      ...[upgraded, upgraded.toReversed()].flatMap((order) =>
        order.map((_, count) => async (dir) => {
          await cp(join(whole, BACKUP), join(dir, BACKUP), { recursive: true });
          for (const [name, text] of order.slice(0, count)) await writeFile(join(dir, name), text);
        }),
      ),
    ];
    for (const kill of kills) {
      const dir = await copied();
      await kill(dir);
      expect(await opened(dir)).toEqual(expected);
      expect(await documentsIn(join(dir, BACKUP))).toEqual(before);
    }
  });
});
