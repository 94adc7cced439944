// Release b3e6f09 added comparisons, chats, blocks and calibrated GGUFs.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { hashBytes } from '../../src/hub/hash.js';
import { manifestSchema } from '../../src/publishing/manifest.js';
import { Store } from '../../src/store/store.js';
import { silentLog } from '../helpers/scratch.js';
import { MODEL, SAMPLE } from '../helpers/world.js';
import { fixture, recorded, startWithOldData } from './release.js';

const RELEASE = 'b3e6f09';

test('its waiting comparison, chat and variant are done, and its conversation goes on', async () => {
  const world = await startWithOldData(RELEASE);
  const { sandbox, discord, hub, cli, admin, member, other, say, shown, messageWith, audit } = world;
  // The jobs name the release's Q8_0 by its hash and size. Today's stands in for it, as it is too large to commit.
  const { json } = await cli(['quant', MODEL, '--format', 'gguf', '--bpw', 'Q8_0', '--json']);
  const files = { 'Sample-Q8_0.gguf': await readFile(json.variants[0].path) };
  const [old] = recorded('hub/Sample-GGUF/main.json', RELEASE).variants.at(-1).files;
  const queuePath = join(world.dir, 'data/queue.json');
  const queue = (await readFile(queuePath, 'utf8'))
    .replaceAll(old.sha256, hashBytes(files[old.path], 'sha256'))
    .replaceAll(`"sizeBytes":${old.sizeBytes}`, `"sizeBytes":${files[old.path].length}`);
  await writeFile(queuePath, queue);
  const { commits } = recorded('hub/repos.json', RELEASE);
  for (const id of ['quantsmith/Sample-GGUF', 'eve/Sample-GGUF']) {
    await hub.addModel(id, { files });
    hub.repo(id).at('main').sha = commits[id];
  }

  const bot = await sandbox.startBot();
  expect(await say(member, 'history')).toMatch(/3 finished jobs.*Job 5.*comparison.*Job 2.*Q4_K_M.*Job 1.*Q8_0/s);
  await say(admin, 'resume');
  expect(textOf(await sandbox.result(7))).toMatch(/is done.*eve\/Sample-GGUF/s);
  expect((await sandbox.result(9)).content).toContain('is done');
  await shown(/The sea.*Turn 1/s);
  await discord.fillIn(member, messageWith('chat:1:0:6'), 'Reply', 'And then?');
  expect(textOf(await shown(/Turn 2/))).toContain('And then?');

  await bot.stop();
  expect(await audit()).toMatchObject({
    ok: true,
    members: { [member.id]: { balance: 65 }, [other.id]: { balance: 95 } },
  });
});

test('its block holds, and its calibrated GGUF is free', async () => {
  const { sandbox, hub, other, quant } = await startWithOldData(RELEASE);
  await hub.addModel('spam/Sample', { dir: SAMPLE });
  await sandbox.startBot();
  expect(await quant({ url: 'spam/Sample' }, other)).toMatch(/blocked.*Spam/s);
  expect(await quant({ format: 'gguf', bpw: 'Q4_K_M' }, other)).toMatch(/already published.*free/);
});

test('its manifests are read whole, and the variant that it released stays marked as ruined', async () => {
  const read = (repo) => manifestSchema.parse(recorded(`hub/${repo}/main.json`, RELEASE));
  expect(read('Sample-GGUF')).toMatchObject(recorded('hub/Sample-GGUF/main.json', RELEASE));
  const marksOf = (repo) => read(repo).variants.map(({ ruined = false }) => ruined);
  expect([marksOf('Sample-GGUF'), marksOf('Sample-exl3-2.00bpw')]).toEqual([[false, false], [true]]);

  const store = await Store.open(fixture('data', RELEASE), { log: silentLog, readOnly: true });
  expect((await store.readJobs([1, 4])).map((job) => job.variants[0].result.ruined)).toEqual([undefined, true]);
});
