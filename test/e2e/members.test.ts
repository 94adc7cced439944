import { expect, test } from 'vitest';
import { ChannelType, textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

test('a link alone is enough, and the result says what to take and how to run it', async () => {
  const { sandbox, hub, member, quant, say } = await startWorld({ gpus: 0 });
  await sandbox.startBot();
  expect(await say(member, 'help')).toMatch(
    /\*\*GGUF\*\* for llama\.cpp \(the default\).*\/quant url:.*10 EXP.*\*\*100 EXP\*\*/s,
  );
  expect(await quant({ profile: 'fast' })).toMatch(
    /first in the queue, and starts shortly.*I chose GGUF as the format, and Q6_K/s,
  );
  expect(textOf(await sandbox.result(1))).toMatch(
    /Which to take\n\*\*Sample-Q6_K\.gguf\*\*.*llama-server --hf-repo quantsmith\/Sample-GGUF --hf-file Sample-Q6_K\.gguf/s,
  );
  const card = hub.repo('quantsmith/Sample-GGUF').read('README.md').toString();
  expect(card).toMatch(/- \*\*Q6_K:\*\* .*It favours.*### Prompt format.*\{prompt\}.*### LM Studio/s);
});

test('a wrong link gets the right one, and members get no advice that is meant for the operator', async () => {
  const { sandbox, discord, hub, admin, quant, cli } = await startWorld();
  const card = `---\nbase_model: ${MODEL}\nbase_model_relation: quantized\n---\n`;
  await hub.addModel('them/Sample-GGUF', { files: { 'README.md': card, 'a.gguf': 'GGUF' } });
  await hub.addModel('them/Sample-on-branches', { files: { 'README.md': card } });
  await hub.addModel('acme/Gated', { dir: SAMPLE, gated: true });
  await sandbox.startBot({ HUB_COMMANDS_PER_MINUTE: '0' });

  for (const url of ['acme/Smaple', 'acne/Sample', 'someone-else/sample'])
    expect(await quant({ url })).toContain(`Did you mean ${MODEL}?`);
  for (const url of ['them/Sample-GGUF', 'them/Sample-on-branches'])
    expect(await quant({ url })).toContain(`Use ${MODEL}`);
  expect(await quant({ url: 'acme/Gated' })).toMatch(
    /This model is gated\. No EXP was charged\. The admins have been told\.$/,
  );
  expect((await discord.until(() => discord.directMessages(admin)[0])).content).toMatch(
    /acme\/Gated.*request access.*HF_TOKEN/,
  );
  expect(await quant({ url: 'acme/Gated' }, admin)).toContain('HF_TOKEN');

  const { json } = await cli(['plan', MODEL, '--bpw', 'q4km', '--bpw', 'IQ3.', '--json']);
  expect(json.variants.map(({ label }) => label)).toEqual(['Q4_K_M', 'IQ3_M']);
});

test('the answer gives the place in the queue, /queue pages, and /estimate offers only what would be admitted', async () => {
  const { sandbox, discord, member, admin, quant, say } = await startWorld({ env: { EXP_STARTING_BALANCE: '110' } });
  await sandbox.startBot({ MAX_OPEN_JOBS_PER_MEMBER: '0', HUB_COMMANDS_PER_MINUTE: '0' });
  await say(admin, 'pause');
  const offers = async () => (await discord.command(member, 'estimate', { url: MODEL, vram: 8 })).reply;
  expect((await offers()).components).not.toEqual([]);
  for (let job = 1; job < 11; job++) await quant({ bpw: `4.${job + 10}` });
  expect(await quant({ bpw: '5.1' })).toContain('number 11 in the queue');

  const { reply } = await discord.command(member, 'queue');
  expect(textOf(reply)).toMatch(/Job 10 .*Page 1 of 2/s);
  expect(textOf((await discord.click(member, reply, 'Next')).reply)).toMatch(/^(?!.*Job 10 ).*Job 11 /s);
  const broke = await offers();
  expect(broke.components).toEqual([]);
  expect(textOf(broke)).toMatch(/Not on offer now\n.*costs 10 EXP and you have 0/);
});

test('a private thread is refused until the bot is in it, and a result with no channel left comes by direct message', async () => {
  const { sandbox, discord, member, admin, quant, say, balances } = await startWorld();
  await sandbox.startBot();
  const channelId = discord.addChannel(ChannelType.PrivateThread);
  expect(await quant({ bpw: '4' }, member, { channelId })).toMatch(/mention me.*No EXP was charged/);
  discord.addBotToThread(channelId);
  await quant({ bpw: '4' }, member, { channelId });
  expect((await sandbox.result(1)).channelId).toBe(channelId);

  const doomed = discord.addChannel(ChannelType.GuildText);
  await say(admin, 'pause');
  await quant({ bpw: '5' }, member, { channelId: doomed });
  discord.deleteChannel(doomed);
  await say(admin, 'resume');
  expect((await discord.until(() => discord.directMessages(member)[0])).content).toContain('Job 2 is done');
  expect(await balances()).toEqual({ [member.id]: 80 });
});
