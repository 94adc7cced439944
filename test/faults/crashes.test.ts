import { mkdir, readFile, rm, symlink, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isAlive } from '../helpers/processes.js';
import { startWorld } from '../helpers/world.js';

test('a converter outlives a kill -9 and an upgrade, and is adopted with its progress; a pause stays', async () => {
  const { sandbox, discord, exllama, admin, member, quant, say, shown, balances, dir } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  const first = await sandbox.startBot();
  await quant({ bpw: '4 5' });
  const { pid } = await exllama.held();
  await say(admin, 'pause');
  await first.stop('SIGKILL');
  await writeFile(join(dir, 'data/queue.json'), '');

  const second = await sandbox.startBot({ LEAVE_ENGINES_RUNNING: 'true' });
  expect(second.output).toContain('queue.json is damaged, so its last good copy');
  await shown(/4\.00bpw\*\* quantizing[^]*layer/);
  expect((await second.stop()).code).toBe(0);
  expect(isAlive(pid)).toBe(true);

  await exllama.release();
  await sandbox.startBot();
  expect(await say(admin, 'health')).toContain('paused');
  await say(admin, 'resume');
  const result = await sandbox.result(1);
  expect(discord.threads().map(({ id }) => id)).toEqual([result.channelId]);
  expect((await exllama.runs()).map((run) => run.finished)).toEqual([true, true]);
  expect(await balances()).toEqual({ [member.id]: 80 });
});

test('SIGTERM stops the whole group of a converter that is not yet adopted, and keeps its checkpoint', async () => {
  const { sandbox, hub, exllama, quant } = await startWorld();
  const faults = ['hold', 'fork', 'ignore-sigterm'].map((kind) => ({ kind, times: 1 }));
  await exllama.behave({ checkpointEveryModule: true, faults });
  const first = await sandbox.startBot();
  await quant({ bpw: '4' });
  const { pid, childPid } = await exllama.held();
  await first.stop('SIGKILL');

  // A job asks the Hub where it will publish before it turns to its converter.
  hub.settings.latencyMs = 60_000;
  const second = await sandbox.startBot({ SHUTDOWN_TIMEOUT_MS: '500' });
  expect((await second.stop()).code).toBe(0);
  expect([pid, childPid].map(isAlive)).toEqual([false, false]);

  hub.settings.latencyMs = 0;
  await sandbox.startBot();
  expect((await sandbox.result(1)).content).toContain('is done');
  expect((await exllama.runs()).map((run) => run.resumedAt)).toEqual([null, 2]);
});

test('a variant whose commit landed as the bot died is not made, committed or charged again', async () => {
  const { sandbox, hub, exllama, member, quant, balances } = await startWorld();
  const bot = await sandbox.startBot();
  hub.events.on('commit', () => void bot.stop('SIGKILL'));
  quant({ bpw: '4' }).catch(() => undefined);
  await bot.exited;

  await sandbox.startBot();
  expect((await sandbox.result(1)).content).toContain('is done');
  expect(await exllama.runs()).toHaveLength(1);
  expect(hub.repo(hub.repoIds()[1]).commits.map(({ summary }) => summary)).toEqual(['initial commit', 'Add 4.00bpw']);
  expect(await balances()).toEqual({ [member.id]: 90 });
});

test('fifty requests at once from a member who can afford one admit one; a full disk and a second bot change nothing', async () => {
  const env = { EXP_STARTING_BALANCE: '19', HUB_COMMANDS_PER_MINUTE: '0', MAX_OPEN_JOBS_PER_MEMBER: '0' };
  const { sandbox, hub, dir, admin, member, quant, say, cli, balances, workFolders } = await startWorld({ env });
  hub.settings.rateLimits = { api: 1e6, resolvers: 1e6 };
  const stale = join(dir, 'workspace/jobs/job-9-5ca1ab');
  await mkdir(stale, { recursive: true });
  await utimes(stale, 0, 0);
  await sandbox.startBot();
  await say(admin, 'pause');

  await symlink('/dev/full', join(dir, 'data/queue.json.tmp'));
  expect(await quant({ bpw: '8' })).toMatch(/The disk is full.*No EXP was charged/);
  const replies = await Promise.all(
    Array.from({ length: 50 }, (_, index) => quant({ bpw: (3 + index / 20).toFixed(2) })),
  );
  expect(replies.filter((reply) => reply.includes('This costs 10 EXP and you have 9'))).toHaveLength(49);
  expect(await balances()).toEqual({ [member.id]: 9 });
  expect(await workFolders()).toEqual([]);

  await rm(join(dir, 'data/logs'), { recursive: true });
  expect(await cli(['start'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Another Quantsmith is using'),
  });
  await expect(readFile(join(dir, 'data/logs/quantsmith.log'))).rejects.toThrow('ENOENT');
});

test('Ctrl-C stops the converter even when it has ended the reader of the log first', async () => {
  const { sandbox, exllama, quant } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  const bot = await sandbox.startBot();
  await quant({ bpw: '4' });
  const { pid } = await exllama.held();
  bot.stopReading();
  expect((await bot.stop('SIGINT')).code).toBe(0);
  expect(isAlive(pid)).toBe(false);
});

test.each(['Start the index', 'Add 4.00bpw', 'Update the card'])(
  'a bot that dies as "%s" lands finishes the branch and the index, and makes nothing twice',
  async (fatal) => {
    const { sandbox, hub, exllama, member, quant, balances } = await startWorld({ env: { HUB_LAYOUT: 'branches' } });
    const bot = await sandbox.startBot();
    hub.events.on('commit', (_, { summary }) => summary === fatal && void bot.stop('SIGKILL'));
    quant({ bpw: '4' }).catch(() => undefined);
    await bot.exited;

    await sandbox.startBot();
    expect((await sandbox.result(1)).content).toContain('is done');
    const repo = hub.repo('quantsmith/Sample-exl3');
    expect(repo.read('README.md').toString()).toContain('tree/4.00bpw');
    expect(repo.commits.filter(({ summary }) => summary === 'Add 4.00bpw')).toMatchObject([{ branch: '4.00bpw' }]);
    expect([hub.repoIds().length, (await exllama.runs()).length]).toEqual([2, 1]);
    expect(await balances()).toEqual({ [member.id]: 90 });
  },
);
