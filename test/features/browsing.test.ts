import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

const values = (choices) => choices.map(({ value }) => value);

test('autocomplete searches the Hub once a query, hides private models, and answers in time when the Hub hangs', async () => {
  const { sandbox, discord, hub, member } = await startWorld();
  await hub.addModel('acme/Sample-Secret', { dir: SAMPLE, private: true });
  await sandbox.startBot();
  const suggest = async (focused, options) => values(await discord.autocomplete(member, 'quant', focused, options));

  expect([await suggest('url', { url: 'samp' }), await suggest('url', { url: 'SAMP ' })]).toEqual([[MODEL], [MODEL]]);
  expect(await suggest('url', { url: `https://huggingface.co/${MODEL}/tree/v2` })).toEqual([]);
  expect(hub.requests).toHaveLength(1);
  hub.fault({ kind: 'hold', path: '/api/models' });
  expect(await suggest('url', { url: 'acme' })).toEqual([]);

  expect(await suggest('bpw', { bpw: '' })).toContain('4, 5, 6');
  expect(await suggest('bpw', { bpw: '4,5' })).toEqual(['4,5', '4, 5, 6']);
  expect(await suggest('bpw', { bpw: 'q6', format: 'gguf' })).toEqual(['q6', 'Q6_K, Q8_0']);
});

test('the Cancel button outlives a restart, and the queue, history, score and leaderboard follow the jobs', async () => {
  const { sandbox, discord, exllama, member, admin, quant, say, shown } = await startWorld();
  const other = discord.addMember('other');
  const bot = await sandbox.startBot();
  await quant({ bpw: '4' });
  await sandbox.result(1);
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  await quant({ bpw: '5' }, other);
  await quant({ bpw: '6' });
  const waiting = await shown(/Waiting behind 1 job/);
  expect(await say(member, 'queue')).toMatch(/\*\*1\.\*\* .*6\.00bpw\nJob 3 · .* · starts shortly/);
  expect(values(await discord.autocomplete(member, 'cancel', 'job', { job: '' }))).toEqual(['3']);
  expect(values(await discord.autocomplete(admin, 'cancel', 'job', { job: '' }))).toEqual(['2', '3']);

  await bot.stop();
  await sandbox.startBot();
  expect(textOf((await discord.click(other, waiting, 'Cancel')).reply)).toContain("someone else's");
  await discord.click(member, waiting, 'Cancel');
  await sandbox.result(3);
  await discord.until(() => waiting.components.length === 0);
  expect(await say(member, 'score')).toMatch(
    /\+10\*\* refund, job 3 6\.00bpw.*\n.*−10\*\* charge, job 3.*\n.*−10\*\* charge, job 1/,
  );

  for (const job of [4, 5, 6, 7]) {
    await quant({ bpw: '6' });
    await say(member, 'cancel', { job: String(job) });
  }
  const { reply: history } = await discord.command(other, 'history', { user: member });
  expect(textOf(history)).toMatch(/6 finished jobs.*Job 7.*Job 3/s);
  await discord.click(other, history, 'Next');
  expect(textOf(history)).toMatch(/Job 1: acme\/Sample\n.*\n\[4\.00bpw\]\(http.*Sample-exl3-4\.00bpw\)/);
  expect(textOf(history)).toContain('Page 2 of 2');

  const { reply: board } = await discord.command(other, 'leaderboard');
  const byQuants = await discord.click(member, board, 'Rank by quants');
  expect(byQuants.ephemeral).toBe(true);
  expect(textOf(byQuants.reply)).toContain(`🥇 <@${member.id}> · 1 quant`);
});
