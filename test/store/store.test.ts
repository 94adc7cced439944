import { readFile, readdir, rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { audit } from '../../src/exp/audit.js';
import { Store } from '../../src/store/store.js';
import { toProblem } from '../../src/support/errors.js';
import { silentLog } from '../helpers/scratch.js';
import { ADMIN, openQueue } from '../jobs/setup.js';

const DAMAGE = {
  truncated: async (path) => writeFile(path, (await readFile(path)).subarray(0, 30)),
  empty: (path) => writeFile(path, ''),
  zeroed: (path) => writeFile(path, Buffer.alloc(4096)),
  'of the wrong shape': (path) => writeFile(path, '{"version":1}'),
  deleted: (path) => rm(path),
};

/** One job archived and one open, whose charge was the last thing written. */
async function usedFolder() {
  const { dir, store, queue, submit } = await openQueue();
  await queue.cancel((await submit('ann', '4')).id, ADMIN.id);
  await queue.setDisplay(1, { announced: true });
  await queue.archiveAnnounced();
  await submit('bob', '5');
  await store.close();
  const [archive] = (await readdir(join(dir, 'archive'))).sort();
  const [queuePath, members] = [join(dir, 'queue.json'), join(dir, 'members.json')];
  return { dir, paths: { queue: queuePath, members, archive: join(dir, 'archive', archive) } };
}

async function contentsOf(dir) {
  const names = (await readdir(dir, { recursive: true })).filter((name) => name.includes('.json')).sort();
  return Promise.all(names.map(async (name) => [name, await readFile(join(dir, name), 'utf8')]));
}

test.each(Object.keys(DAMAGE))(
  'with every document %s, the copies are used loudly and nothing is lost',
  async (kind) => {
    const { dir, paths } = await usedFolder();
    for (const path of Object.values(paths)) await DAMAGE[kind](path);
    const damaged = await contentsOf(dir);
    expect((await audit(await Store.open(dir, { log: silentLog, readOnly: true }))).problems).toEqual([]);
    expect(await contentsOf(dir)).toEqual(damaged);

    const log = { error: vi.fn() };
    const { store, accounts, submit } = await openQueue(dir, log);
    for (const path of Object.values(paths))
      expect(log.error).toHaveBeenCalledWith(expect.stringContaining(`${path} is`));
    expect((await contentsOf(dir)).filter(([name]) => name.includes('.damaged-'))).toHaveLength(
      kind === 'deleted' ? 0 : 3,
    );
    expect(accounts.balanceOf('bob')).toBe(90);
    expect((await submit('ann', '6')).id).toBe(3);
    expect((await audit(store)).problems).toEqual([]);
  },
);

test.each([
  ['queue', 'empty'],
  ['members', 'truncated'],
  ['archive', 'zeroed'],
  ['queue', 'deleted'],
  ['members', 'deleted'],
  ['archive', 'deleted'],
])('%s and its copy both %s is never read as an empty store', async (name, kind) => {
  const { dir, paths } = await usedFolder();
  for (const path of [paths[name], `${paths[name]}.bak`]) await DAMAGE[kind](path);
  const before = await contentsOf(dir);
  await expect(Store.open(dir, { log: silentLog })).rejects.toMatchObject({ code: 'data_damaged' });
  expect(await contentsOf(dir)).toEqual(before);
});

test.each(['queue', 'members', 'archive'])('%s from a newer version is refused untouched', async (name) => {
  const { dir, paths } = await usedFolder();
  await writeFile(paths[name], '{"version":3}');
  const before = await contentsOf(dir);
  await expect(Store.open(dir, { log: silentLog })).rejects.toMatchObject({ code: 'data_too_new' });
  expect(await contentsOf(dir)).toEqual(before);
});

test('a copy that a crash left behind is brought up to date at the next start', async () => {
  const { dir, paths } = await usedFolder();
  await writeFile(`${paths.queue}.bak`, '{"version":1,"pause":null,"jobs":[],"ledger":[]}');
  await openQueue(dir);
  expect(await readFile(`${paths.queue}.bak`)).toEqual(await readFile(paths.queue));
});

test('a move to the archive that a crash cut short counts nothing twice', async () => {
  const { dir, store, queue, submit } = await openQueue();
  await submit('ann', '4');
  await queue.cancel(1, ADMIN.id);
  await queue.setDisplay(1, { announced: true });
  const before = await readFile(join(dir, 'queue.json'));
  await queue.archiveAnnounced();
  await store.close();
  await writeFile(join(dir, 'queue.json'), before);

  const next = await openQueue(dir);
  await next.queue.archiveAnnounced();
  expect(next.store.allEntries().map(({ id }) => id)).toEqual(['charge:1:4.00bpw', 'refund:1:4.00bpw']);
  expect((await next.submit('ann', '4')).id).toBe(2);
});

test.each(['queue.json', 'queue.json.bak', 'members.json'])(
  'a full disk under %s keeps the old state',
  async (name) => {
    const { dir } = await usedFolder();
    const { store, accounts, submit } = await openQueue(dir);
    const before = await readFile(join(dir, 'queue.json'));
    await symlink('/dev/full', join(dir, `${name}.tmp`));
    expect(await submit('cy', '6').catch(toProblem)).toMatchObject({ code: 'disk_full' });
    expect([await store.readJobs([3]), accounts.balanceOf('cy')]).toEqual([[], 100]);
    expect(await readFile(join(dir, 'queue.json'))).toEqual(before);
    expect((await readdir(dir)).filter((it) => it.endsWith('.tmp'))).toEqual([]);

    expect((await submit('cy', '6')).id).toBe(3);
    expect((await audit(await Store.open(dir, { log: silentLog, readOnly: true }))).members.cy.balance).toBe(90);
  },
);

test('a store that has given up its lock writes no more', async () => {
  const { store, queue } = await openQueue();
  await store.close();
  await expect(queue.setPause({ at: 1 })).rejects.toMatchObject({ code: 'stopping' });
});

test('a job that is too old to be kept in memory is still listed, retried and audited', async () => {
  const first = await openQueue();
  await first.queue.cancel((await first.submit('ann', '4')).id, ADMIN.id);
  await first.store.archiveWhere(() => true);
  const [job] = first.store.recentJobs();
  const later = Array.from({ length: 500 }, (_, at) => ({ ...job, id: at + 2, memberId: 'bob', variants: [] }));
  for (const part of [later.slice(0, 400), later.slice(400)]) await first.store.archive.add(part, []);
  await first.store.close();

  const { store, queue } = await openQueue(first.dir);
  expect(store.recentJobs()).toEqual(later.slice(-200));
  expect(await store.readJobs([...store.finishedJobIdsOf('ann'), 501, 999])).toEqual([job, later.at(-1)]);
  expect(await queue.retry(1)).toMatchObject({ id: 502, retryOf: 1 });
  await expect(queue.bump(1)).rejects.toMatchObject({ code: 'job_finished' });
  expect(await audit(store)).toMatchObject({ jobCount: 502, problems: [] });
});
