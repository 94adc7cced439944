import { expect, test } from 'vitest';
import { SAMPLE, startWorld } from '../helpers/world.js';

/** Job 1's first variant is stuck uploading, its second is on the GPU, and job 2's source is coming down. */
async function threeAtOnce() {
  const world = await startWorld();
  const { sandbox, hub, exllama, admin, quant, say } = world;
  await hub.addModel('acme/Next', { dir: SAMPLE });
  await exllama.behave({ checkpointEveryModule: true, faults: [{ kind: 'hold', bits: 5 }] });
  const bot = await sandbox.startBot();
  await say(admin, 'pause');
  await quant({ bpw: '4 5' });
  await quant({ url: 'acme/Next', bpw: '6' });
  const upload = hub.fault({ kind: 'hold', path: '/upload/', times: Infinity });
  const download = hub.fault({ kind: 'hold', path: /acme\/Next\/resolve\/.*model\.safetensors/, times: Infinity });
  await say(admin, 'resume');
  await Promise.all([upload.reached, download.reached, exllama.held()]);
  return { ...world, bot, release: () => (hub.clearFaults(), exllama.release()) };
}

test('an upload, a conversion and the next download run at once, and all three survive a kill -9', async () => {
  const { sandbox, exllama, member, bot, shown, release, balances } = await threeAtOnce();
  await shown(/4\.00bpw\*\* publishing.*5\.00bpw\*\* quantizing/s);
  await bot.stop('SIGKILL');
  await sandbox.startBot();
  await release();
  for (const job of [1, 2]) expect((await sandbox.result(job)).content).toContain('is done');
  expect(await exllama.runs()).toHaveLength(3);
  expect(await balances()).toEqual({ [member.id]: 70 });
});

test('a cancel stops the upload and the conversion together, and a pause keeps the next job waiting', async () => {
  const { sandbox, discord, hub, exllama, member, admin, say, release, balances } = await threeAtOnce();
  await say(admin, 'pause');
  const { reply } = await discord.command(member, 'cancel', { job: '1' });
  await discord.click(member, reply, 'Cancel and forfeit 20 EXP');
  expect((await sandbox.result(1)).content).toMatch(/was cancelled(?!.*refunded)/);
  await release();
  expect(await say(member, 'queue')).toContain('0 jobs under way, 1 waiting');

  await say(admin, 'resume');
  await sandbox.result(2);
  await hub.until(() => !hub.repoIds().includes('quantsmith/Sample-exl3-4.00bpw') || undefined);
  expect(await exllama.runs()).toHaveLength(3);
  expect(await balances()).toEqual({ [member.id]: 70 });
});
