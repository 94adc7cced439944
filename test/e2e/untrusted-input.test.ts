import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MessageFlags } from 'discord.js';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

test('members get only what is theirs, and outside text stays text', async () => {
  const { sandbox, discord, hub, dir, member, admin, quant, say } = await startWorld();
  await hub.addModel('acme/Private', { dir: SAMPLE, private: true });
  const bot = await sandbox.startBot({ HUB_COMMANDS_PER_MINUTE: '3', LOG_LEVEL: 'debug' });
  const newcomer = () => discord.addMember('newcomer');

  // These are never answered, so they are awaited last.
  const elsewhere = [{ guildId: null }, { guildId: '99' }].map((place) =>
    say(admin, 'give', { user: member, amount: 1000 }, place).catch((error) => error.message),
  );
  expect(await say(discord.addMember('manager', { manageGuild: true }), 'pause')).toContain("Only this bot's admins");
  expect(await say(member, 'gone', {}, { unchecked: true })).toContain('another version');

  discord.setRepeatEvents(true);
  const { reply } = await discord.command(admin, 'give', { user: member, amount: 5, reason: 'see https://b.example' });
  discord.setRepeatEvents(false);
  expect(reply).toMatchObject({ content: expect.stringContaining('now has 105'), pinged: [] });
  expect(reply.flags & MessageFlags.SuppressEmbeds).not.toBe(0);
  for (const amount of [2 ** 53 - 1, -106, 0])
    expect(await say(admin, 'give', { user: member, amount }, { unchecked: true })).toMatch(/^❌/);

  // A button acts with the rights of whoever presses it.
  const estimate = await discord.command(admin, 'estimate', { url: 'acme/Private', bpw: '4' });
  expect(textOf((await discord.click(member, estimate.reply, 'queue:exl3:4.00bpw')).reply)).toMatch(/^❌.*private/);
  await say(member, 'health');
  await say(member, 'estimate', { url: MODEL });
  const asked = hub.requests.length;
  expect(await quant({ bpw: '4' })).toMatch(/3 requests to Hugging Face in a minute\. Try again in/);
  expect(textOf((await discord.click(member, estimate.reply, 'queue:exl3:4.00bpw')).reply)).toContain('3 requests');
  expect(await say(member, 'score')).toContain('**105 EXP**');

  for (const url of [SAMPLE, './hub', '../hub/acme', `file://${SAMPLE}`, `${discord.env.DISCORD_API_URL}/acme/Sample`])
    expect(await quant({ url, bpw: '4' }, newcomer())).toMatch(/^❌.*(not a model id|not on Hugging Face)/);
  expect(hub.requests).toHaveLength(asked);

  const message = `@everyone <@${admin.id}> [free](https://b.example)\n# ${hub.env.HF_TOKEN} https://c.example/f?Signature=s3cret`;
  hub.fault({ kind: 'status', status: 400, message, path: MODEL });
  const echo = await discord.command(newcomer(), 'quant', { url: MODEL, bpw: '4' });
  expect(echo.reply.content).toContain(`@\u200Beveryone \\<@\u200B${admin.id}\\> \\[free\\](https://b.example) #`);
  expect(echo.reply.pinged).toEqual([]);

  hub.fault({ kind: 'status', status: 429, resetSeconds: 280, path: MODEL });
  expect(await quant({ bpw: '4' }, newcomer())).toMatch(
    /limiting our requests\. Try again in 5 min\. No EXP was charged/,
  );

  discord.advanceClock(4000);
  for (const silence of await Promise.all(elsewhere)) expect(silence).toContain('did not respond');

  // A command under way is finished before the bot stops, and a new one is turned away.
  const held = hub.fault({ kind: 'hold', path: MODEL });
  const underWay = say(newcomer(), 'estimate', { url: MODEL, bpw: '4' });
  await held.reached;
  const stopped = bot.stop();
  await expect.poll(() => say(member, 'score'), { timeout: 20_000 }).toContain('shutting down');
  held.release();
  expect(await underWay).toContain('4.00bpw');
  expect((await stopped).code).toBe(0);

  const saved = await readFile(join(dir, 'data/queue.json'), 'utf8');
  const grants = JSON.parse(saved).ledger.filter(({ kind }) => kind === 'grant');
  expect(grants).toMatchObject([{ memberId: member.id, amount: 5, by: admin.id, reason: 'see https://b.example' }]);
  const tokens = discord.requests.flatMap(({ path }) => /^\/interactions\/\d+\/([^/]+)/.exec(path)?.[1] ?? []);
  for (const secret of [hub.env.HF_TOKEN, discord.env.BOT_TOKEN, 's3cret', ...tokens])
    expect(bot.output + echo.reply.content).not.toContain(secret);
});

test("a repo's code, second weights and card text reach neither the engine nor the published repo", async () => {
  const { sandbox, hub, quant, manifest } = await startWorld();
  const card =
    '---\nlicense: mit\npipeline_tag: text-generation\nlanguage: ["en\\nprivate: true"]\n---\n<script>alert(1)</script>';
  const extras = {
    'modeling.py': 'import os',
    'pytorch_model.bin': 'pickle',
    'consolidated.safetensors': 'copy',
    'sub/a.json': '{}',
  };
  await hub.addModel(MODEL, { files: { ...extras, 'README.md': card, LICENSE: 'Be kind.' } });
  await sandbox.startBot();
  expect(await quant({ bpw: '4', category: 'a\nprivate: true' })).toContain('category');
  await quant({ bpw: '4' });
  await sandbox.result(1);

  const repo = hub.repo('quantsmith/Sample-exl3-4.00bpw');
  expect(hub.requests.filter(({ path }) => Object.keys(extras).some((name) => path.endsWith(name)))).toEqual([]);
  expect(
    repo
      .files()
      .filter((path) => !/\.(json|safetensors|png)$/.test(path))
      .sort(),
  ).toEqual(['.gitattributes', 'LICENSE', 'README.md']);
  expect(repo.read('README.md').toString()).not.toMatch(/script|private: true/);
  expect(JSON.stringify(manifest('Sample-exl3-4.00bpw'))).not.toContain(sandbox.dir);
});
