import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

test('a member talks to a variant between two others, across a kill, until the turns run out', async () => {
  const world = await startWorld({ env: { TRY_MAX_TURNS: '2', HUB_COMMANDS_PER_MINUTE: '0' } });
  const { sandbox, discord, exllama, member, admin, quant, say, shown, balances } = world;
  const bot = await sandbox.startBot();
  await quant({ bpw: '4' });
  const result = await sandbox.result(1);

  await exllama.behave({ faults: [{ kind: 'hold', bits: 5 }] });
  await quant({ bpw: '5 6' });
  await exllama.held();
  await discord.fillIn(member, result, 'Try it', '@everyone **hi** <@1>');
  expect(textOf((await discord.fillIn(member, result, 'Try it', 'More')).reply)).toContain('still waiting');
  expect(discord.messages().some((it) => textOf(it).includes('was asked'))).toBe(false);
  // The answer can only come if it goes ahead of the next variant, which never ends.
  await exllama.behave({ faults: [{ kind: 'hang', bits: 6 }] });
  await exllama.release();
  const first = await shown(/was asked/);
  expect(first).toMatchObject({ channelId: result.channelId, pinged: [] });
  expect(textOf(first)).toContain('asked: @\u200Beveryone \\*\\*hi\\*\\* \\<@\u200B1\\>');
  await say(admin, 'cancel', { job: '2' });
  await sandbox.result(2);

  await say(admin, 'pause');
  expect(textOf((await discord.fillIn(member, first, 'Reply', 'Why?')).reply)).toContain('paused');
  await bot.stop('SIGKILL');
  await sandbox.startBot();
  await say(admin, 'resume');
  const second = await shown(/and then: Why\?.*Turn 2/s);
  expect(textOf((await discord.fillIn(member, second, 'Reply', 'Again')).reply)).toContain('none left');
  expect(await say(member, 'history')).toContain('has 2 finished jobs');
  expect(await balances()).toMatchObject({ [member.id]: 80 });
});

test('the tests show every variant side by side, and a quant that is gone cannot be tried', async () => {
  const { dir, sandbox, discord, member, admin, hub, quant, say, shown } = await startWorld();
  await sandbox.startBot();
  await quant({ bpw: '4 8' });
  const result = await sandbox.result(1);
  await discord.click(member, result, 'Speed test');
  expect(textOf(await shown(/tokens\/s/))).toMatch(
    /4\.00bpw.*100 tokens\/s\*\* on Stand-in GPU.*8\.00bpw.*50\.0 tokens/s,
  );
  await discord.click(member, result, 'Drawing test');
  const { attachments } = await shown(/Each variant wrote/);
  expect(attachments.map(({ data }) => data.toString('latin1', 1, 4))).toEqual(['PNG']);
  expect((await readdir(join(dir, 'workspace/quants'))).filter((it) => it !== '.locks')).toHaveLength(2);

  await say(admin, 'unpublish', { quant: `${hub.user}/Sample-exl3-8.00bpw` });
  const { reply: choice } = await discord.click(member, result, 'Try it');
  expect(textOf((await discord.fillIn(member, choice, '8.00bpw', 'Hi')).reply)).toContain('no longer published');
});

test('a real GGUF answers in its thread as it does in the terminal, where it remembers earlier turns', async () => {
  const { sandbox, discord, hub, member, quant, shown, cli } = await startWorld({
    gpus: 0,
    env: { TRY_MAX_TOKENS: '12' },
  });
  await sandbox.startBot();
  await quant({ url: MODEL, bpw: 'Q8_0' });
  await discord.fillIn(member, await sandbox.result(1), 'Try it', 'The river');
  const answer = textOf(await shown(/Turn 1/));

  const link = `${hub.user}/Sample-GGUF:Q8_0`;
  const { stdout, stderr, code } = await cli(['chat', link, '--prompt', 'The river']);
  expect([code, stderr]).toEqual([0, expect.stringContaining('tokens/s')]);
  expect(answer).toContain(stdout.trim().split('\n')[0]);
  const piped = await sandbox.run(['chat', link], {}, 'The river\n\nThe river\n').exited;
  expect(piped.stdout.startsWith(stdout)).toBe(true);
  expect(piped.stdout.length).toBeGreaterThan(stdout.length + 1);
});
