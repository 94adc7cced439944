import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { recorded, startWithOldData } from './release.js';

/** A pause does not stop the variant that was running, so it resumes as soon as the bot starts. */
const HOLD_JOB_9 = { faults: [{ kind: 'hold', bits: 6 }] };

test("the release's data folder opens with its balances, history and pause", async () => {
  const { sandbox, exllama, member, other, say, quant, click, audit } = await startWithOldData();
  expect(await audit()).toMatchObject({
    ok: true,
    members: { [member.id]: { balance: 47, earned: 7 }, [other.id]: { balance: 53, earned: 3 } },
  });

  await exllama.behave(HOLD_JOB_9);
  await sandbox.startBot();
  expect(await say(member, 'score')).toContain('**47 EXP**');
  expect(await say(member, 'queue')).toMatch(/paused.*Job 9.*Job 10.*Job 11/is);
  expect(await say(member, 'history')).toMatch(/7 finished jobs.*Job 8.*cancelled.*Job 7.*Job 5.*Job 4.*Job 3/s);
  expect(textOf((await click(member, `history:${member.id}:1`)).reply)).toMatch(
    /Job 2.*Sample-exl3-4\.00bpw.*7\.00bpw.*Job 1.*Q8_0.*Q4_K_M/s,
  );
  expect(await say(other, 'history')).toMatch(/Job 6.*2\.00bpw/s);
  expect(await quant({ bpw: '8' }, member)).toContain('Job 12 is queued');
  // No finished job is announced again.
  expect([1, 2, 3, 4, 5, 7, 8].flatMap((job) => sandbox.resultsOf(job))).toEqual([]);
});

test('its open jobs reach the Hub as they were ordered, from their checkpoint, and are not charged again', async () => {
  const { sandbox, hub, exllama, admin, member, other, say, manifest, audit } = await startWithOldData();
  const bot = await sandbox.startBot();
  await say(admin, 'resume');

  for (const job of recorded('data/queue.json').jobs) {
    const result = await sandbox.result(job.id);
    expect(result).toMatchObject({ channelId: job.display.channelId, pinged: [job.memberId] });
    expect(result.content).toContain('is done');
    for (const { repo, recipe } of job.variants) {
      const { source, variants } = manifest(repo.split('/')[1]);
      expect(source.revision).toBe(job.source.revision);
      const published = variants.find((it) => it.recipe.label === recipe.label);
      expect(published.recipe).toMatchObject(recipe);
      expect(hub.repo(repo).files()).toEqual(expect.arrayContaining(published.files.map(({ path }) => path)));
    }
  }

  const conversions = (await exllama.runs()).filter(({ script }) => script === 'convert');
  expect(conversions.map(({ args, resumedAt }) => ({ hq: args.includes('-hq'), resumedAt }))).toEqual([
    { hq: false, resumedAt: 2 },
    { hq: true, resumedAt: null },
    { hq: true, resumedAt: null },
  ]);
  await bot.stop();
  expect(await audit()).toMatchObject({
    ok: true,
    members: { [member.id]: { balance: 47 }, [other.id]: { balance: 53 } },
  });
});

test('the buttons on its messages still work, and its withheld variant is published without being made again', async () => {
  const { sandbox, exllama, admin, member, other, say, click, manifest, audit } = await startWithOldData();
  await exllama.behave(HOLD_JOB_9);
  const bot = await sandbox.startBot();
  await exllama.held();
  expect(textOf((await click(other, 'leaderboard:quants:0')).reply)).toContain(`<@${member.id}> · 8 quants`);
  expect(textOf((await click(member, 'queue:exl3:5.50bpw')).reply)).toMatch(/Job 12 is queued.*5\.50bpw/);
  await say(member, 'cancel', { job: '12' });
  await click(member, 'cancel:10');
  await click(other, 'cancel:11');
  await click(admin, 'cancel:9');
  expect((await sandbox.result(11)).content).toContain('30 EXP was refunded');

  expect(textOf((await click(admin, 'release:6')).reply)).toContain('Job 13 is queued');
  await say(admin, 'resume');
  expect((await sandbox.result(13)).content).toContain('is done');
  expect(manifest('Sample-exl3-2.00bpw').variants[0].measurement.kl).toBe(9);
  expect(await exllama.runs()).toMatchObject([{ resumedAt: 2 }]);
  await bot.stop();
  expect(await audit()).toMatchObject({
    ok: true,
    members: { [member.id]: { balance: 57 }, [other.id]: { balance: 93 } },
  });
});
