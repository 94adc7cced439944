import { gguf } from '@huggingface/gguf';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { isAlive } from '../helpers/processes.js';
import { MODEL, startWorld } from '../helpers/world.js';

test('EXL3: each bitrate is published with its own recipe, and the thread shows the way there', async () => {
  const { sandbox, discord, hub, exllama, member, revision, quant, shown, ...world } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'hold', bits: 3, atModule: 2 }] });
  const bot = await sandbox.startBot();

  const reply = await quant({ bpw: '3, 5', category: 'Role Play' });
  expect(reply).toContain('It costs 20 EXP, which leaves you 80');
  const [thread] = discord.threads();
  expect(reply).toContain(`<#${thread.id}>`);
  const progress = await shown(/3\.00bpw\*\* quantizing\n`█+░+` \d+%\nlayer 2\/2/);
  expect(progress.channelId).toBe(thread.id);
  expect(textOf(progress)).toContain('5.00bpw** waiting');
  await discord.until(() => discord.presences.some(({ text }) => text.startsWith('Sample: quantizing 3.00bpw')));
  await exllama.release();

  const result = await sandbox.result(1);
  expect(result).toMatchObject({ channelId: thread.id, pinged: [member.id] });
  expect(textOf(result)).toContain(`${hub.url}/quantsmith/Sample-exl3-5.00bpw`);
  expect(world.manifest('Sample-exl3-3.00bpw')).toMatchObject({
    source: { id: MODEL, revision },
    category: 'role-play',
    variants: [{ recipe: { bits: 3, headBits: 6, calRows: 200, calCols: 2048 } }],
  });
  const repo = hub.repo('quantsmith/Sample-exl3-5.00bpw');
  expect(JSON.parse(repo.read('config.json').toString()).quantization_config).toMatchObject({
    head_bits: 8,
    calibration: { rows: 300, cols: 2560 },
  });
  expect(repo.read('README.md').toString()).toContain(`base_model: ${MODEL}`);
  expect(JSON.stringify((await exllama.runs()).map((run) => run.env))).not.toMatch(/hf_|BOT_TOKEN/);

  expect((await bot.stop()).code).toBe(0);
  expect(await world.balances()).toEqual({ [member.id]: 80 });
  expect(await world.workFolders()).toEqual([]);
});

test('GGUF: with no GPU it is offered, really made, and free the second time', async () => {
  const { sandbox, hub, member, quant, balances, manifest } = await startWorld({ gpus: 0 });
  await sandbox.startBot();
  expect(await quant({ bpw: '4', format: 'exl3' })).toMatch(
    /EXL3 cannot be made here.*format:gguf.*No EXP was charged/,
  );

  await quant({ bpw: '4', format: 'gguf', profile: 'fast' });
  expect((await sandbox.result(1)).content).toContain('is done');
  const downloads = hub.requests.filter(({ path }) => path.includes('model.safetensors')).length;
  expect(await quant({ bpw: 'q4_k_m q8_0', format: 'gguf', profile: 'fast' })).toMatch(
    /costs 10 EXP.*\n.*Q4_K_M is already published/,
  );
  await sandbox.result(2);

  const repo = hub.repo('quantsmith/Sample-GGUF');
  const { metadata } = await gguf(repo.pathOf('Sample-Q8_0.gguf'), { allowLocalFile: true });
  expect(metadata).toMatchObject({ 'general.architecture': 'llama', 'general.file_type': 7 });
  expect(manifest('Sample-GGUF').variants.map((variant) => variant.recipe.label)).toEqual(['Q4_K_M', 'Q8_0']);
  const later = hub.requests.filter(({ path }) => path.includes('model.safetensors')).slice(downloads);
  expect(Math.max(...later.map(({ bytes }) => bytes))).toBeLessThan(300_000);
  expect(await quant({ bpw: '8', format: 'gguf', profile: 'fast' })).toMatch(/^📦 Q8_0 is already published/);
  expect(await balances()).toEqual({ [member.id]: 80 });
});

test('a refusal names its cause and costs nothing', async () => {
  const { sandbox, hub, member, quant, say } = await startWorld({ env: { EXP_STARTING_BALANCE: '15' } });
  await hub.addModel('acme/Gated', { files: { 'config.json': '{}' }, gated: true });
  await sandbox.startBot();

  expect(await quant({ url: 'acme/Missing', bpw: '4' })).toMatch(/Cannot read acme\/Missing.*No EXP was charged/);
  expect(await quant({ url: 'acme/Gated', bpw: '4' })).toMatch(/gated/);
  expect(await quant({ url: '/etc', bpw: '4' })).toMatch(/not a model id/);
  expect(await quant({ bpw: '4,25' })).toMatch(/write 4\.25/);
  expect(await quant({ bpw: '4', head_bits: 8 })).toMatch(/Only admins/);
  expect(await quant({ bpw: '4 5' })).toMatch(/costs 20 EXP and you have 15/);
  expect(await say(member, 'score')).toContain('**15 EXP**');
  expect(await say(member, 'queue')).toContain('Nothing is queued');
});

test("one variant's failure refunds it, attaches its log, and lets the others go on", async () => {
  const { sandbox, hub, exllama, member, quant, balances } = await startWorld();
  await exllama.behave({
    faults: [
      { kind: 'nan', bits: 3 },
      { kind: 'wrong-bits', bits: 4 },
    ],
  });
  await sandbox.startBot();
  await quant({ bpw: '3 4 5' });

  const result = await sandbox.result(1);
  expect(result.content).toContain('made 1 of 3 variants. 20 EXP was refunded.');
  expect(textOf(result)).toMatch(/3\.00bpw\*\* failed · 10 EXP refunded\n.*NaN/);
  expect(result.attachments.map(({ name }) => name)).toEqual(['quality.png', 'job-1-3.00bpw.log', 'job-1-4.00bpw.log']);
  expect(result.attachments[1].data.toString()).toContain('Traceback');
  expect(hub.repoIds()).toEqual([MODEL, 'quantsmith/Sample-exl3-5.00bpw']);
  expect(await balances()).toEqual({ [member.id]: 90 });
});

test('a cancel stops the converter; its own member forfeits that variant, and an admin refunds all', async () => {
  const { sandbox, discord, exllama, member, admin, quant, say, shown, balances, workFolders } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  const bot = await sandbox.startBot();
  await quant({ bpw: '4 5' });
  await quant({ bpw: '6' });
  const { pid } = await exllama.held();

  expect(await say(discord.addMember('other'), 'cancel', { job: '1' })).toContain("someone else's");
  const { reply } = await discord.command(member, 'cancel', { job: '#1' });
  expect(textOf(reply)).toContain('forfeits 10 EXP');
  expect(isAlive(pid)).toBe(true);
  await discord.click(member, reply, 'Cancel and forfeit 10 EXP');
  expect(textOf(reply)).toContain('10 EXP for the work that had begun is forfeited');
  expect((await sandbox.result(1)).content).toContain('was cancelled. 10 EXP was refunded.');
  expect(isAlive(pid)).toBe(false);

  await shown(/6\.00bpw\*\* quantizing/);
  await say(admin, 'cancel', { job: '2' });
  await sandbox.result(2);
  expect(await say(member, 'cancel', { job: '2' })).toContain('already finished');
  await bot.stop();
  expect(await balances()).toEqual({ [member.id]: 90 });
  expect(await workFolders()).toEqual([]);
});

test('after a restart a job resumes from its checkpoint, in the same thread', async () => {
  const { sandbox, discord, exllama, member, quant, balances } = await startWorld();
  await exllama.behave({ checkpointEveryModule: true, faults: [{ kind: 'hold', bits: 5, times: 1 }] });
  const bot = await sandbox.startBot();
  await quant({ bpw: '4 5' });
  const { pid } = await exllama.held();
  expect((await bot.stop('SIGINT')).code).toBe(0);
  expect(isAlive(pid)).toBe(false);

  await sandbox.startBot();
  const result = await sandbox.result(1);
  expect(result.content).toContain('is done');
  expect(discord.threads().map(({ id }) => id)).toEqual([result.channelId]);
  expect((await exllama.runs()).map((run) => run.resumedAt)).toEqual([null, null, 2]);
  expect(await balances()).toEqual({ [member.id]: 80 });
});
