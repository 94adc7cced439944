import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

const env = { MEASURE_REPLIES: 'true' };

test("a member's set-up reaches the result and the card as flags, beside how the quant replies", async () => {
  const { sandbox, discord, hub, member, manifest } = await startWorld({ gpus: 0, env });
  await sandbox.startBot();
  const setup = { mac: 16, cache: 'q8_0', context: 512 };
  const { reply } = await discord.command(member, 'estimate', { url: MODEL, bpw: 'Q8_0', ...setup });
  expect(textOf(reply)).toMatch(/Q8_0.*fits in a Mac's 16 GiB.*KL about [\d.]+ \(expected\)/s);
  await discord.click(member, reply, 'Queue Q8_0 (10 EXP)');

  const flags = '--ctx-size 512 --n-gpu-layers 999 --flash-attn on --cache-type-k q8_0 --cache-type-v q8_0';
  const [result, card] = [textOf(await sandbox.result(1)), hub.repo(`${hub.user}/Sample-GGUF`).read('README.md')];
  for (const text of [result, card.toString()]) {
    expect(text).toContain(flags);
    expect(text).toMatch(/For \d+ of 20 prompts, its reply begins with the same 32 tokens/);
  }
  const [variant] = manifest('Sample-GGUF').variants;
  expect(variant.setup).toEqual(setup);
  expect(variant.measurement.replies).toMatchObject({ prompts: 20, toolCalls: null });
  expect(variant.measurement.replies.kl).toBeGreaterThan(0);
  expect(variant.measurement.replies.kl).toBeLessThan(0.01);
});

test('a size that leads to under three bits asks first, and only its member can say yes, once', async () => {
  const { sandbox, discord, member, admin, cli, balances, manifest } = await startWorld({ env });
  await sandbox.startBot();
  const [{ estimatedBytes }] = (await cli(['plan', MODEL, '--bpw', '2.5', '--json'])).json.variants;
  const { reply } = await discord.command(member, 'quant', { url: MODEL, size: `${estimatedBytes / 1e6}MB` });
  expect(textOf(reply)).toMatch(/under three bits per weight.*No EXP is charged/s);
  expect(discord.threads()).toEqual([]);

  const confirm = async (who) => textOf((await discord.click(who, reply, 'Confirm, and make it anyway')).reply);
  expect(await confirm(admin)).toContain('was for someone else');
  expect(await confirm(member)).toContain('Job 1 is queued');
  expect(await confirm(member)).toContain('has been answered');
  const label = /2\.\d\dbpw/.exec(textOf(await sandbox.result(1)))[0];
  expect((await balances())[member.id]).toBe(90);
  expect(manifest(`Sample-exl3-${label}`).variants[0].measurement.replies.prompts).toBe(20);
});
