// Runs the real bot and the real GGUF engine against a local Discord and a local Hub.
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import logUpdate from 'log-update';
import { modelName } from '../../src/model/names.js';
import { messageOf } from '../../src/support/errors.js';
import { exists, removeTree } from '../../src/support/files.js';
import { packagePath } from '../../src/support/package.js';
import { DAY_MS } from '../../src/support/time.js';
import type { Member, Message } from '../sandbox/discord/index.js';
import { Sandbox } from '../sandbox/index.js';
import { draw, style } from '../sandbox/terminal.js';
import { apiToken, signInLink, webSettings } from '../sandbox/web.js';

const BPW = 'Q8_0, Q4_K_M, Q2_K';
const PROMPT = 'Tell me a story.';

const { values: flags, positionals } = parseArgs({ options: { web: { type: 'boolean' } }, allowPositionals: true });
// npm runs scripts from the package's root, but a relative path is meant from where it was typed.
const folder = resolve(process.env.INIT_CWD ?? '.', positionals[0] ?? packagePath('assets/sample-model'));
if (!(await exists(join(folder, 'config.json')))) {
  console.error(`${folder} has no config.json. Give a folder with a model in the Hugging Face layout.`);
  process.exit(2);
}

const dir = await mkdtemp(join(tmpdir(), 'quantsmith-demo-'));
const sandbox = await Sandbox.start(join(dir, 'sandbox'), {
  EXP_COOLDOWN_SECONDS: '0',
  MEASURE_TOKENS: '2048',
  ...(flags.web && (await webSettings())),
});
const cleanUp = (): Promise<void> => sandbox.close().then(() => removeTree(sandbox.dir));
process.once('SIGINT', () => void cleanUp().finally(() => process.exit(130)));
try {
  await demonstrate();
} catch (error) {
  console.error(`\nThe demo stopped: ${messageOf(error)}`);
  process.exitCode = 1;
} finally {
  await cleanUp();
}

async function demonstrate(): Promise<void> {
  const { discord, hub } = sandbox;
  console.log(`${style('bold', 'Real:')}      the bot, discord.js, the Hub client, the GGUF conversion and llama.cpp.`);
  console.log(`${style('bold', 'Stand-ins:')} Discord, the Hugging Face Hub and the members, all on this machine.`);
  const id = `demo/${modelName(basename(folder))}`;
  await hub.addModel(id, { dir: folder });
  const bot = await sandbox.startBot();

  const [member, second, third] = ['member-1', 'member-2', 'member-3'].map((name) => discord.addMember(name)) as [
    Member,
    Member,
    Member,
  ];
  const show = (message: Message): string => draw(message, [member, second, third]);
  step('Three members chat, which earns them EXP');
  for (const [who, count] of [
    [member, 120],
    [second, 45],
    [third, 7],
  ] as const) {
    for (let sent = 0; sent < count; sent++) discord.chat(who);
  }
  console.log(show((await discord.command(member, 'score')).reply));

  step(`${member.name}: /quant url:${id} bpw:${BPW} format:gguf prompt:${PROMPT}`);
  const { reply } = await discord.command(member, 'quant', { url: id, bpw: BPW, format: 'gguf', prompt: PROMPT });
  console.log(show(reply));
  if (!reply.content.includes('is queued')) throw new Error('the request was refused.');

  step('In the thread');
  await followThread(show);
  const result = await sandbox.result(1);
  for (const replies of discord.messages().filter(({ embeds }) => embeds[0]?.title === 'Replies'))
    console.log(`\n${show(replies)}`);

  step('Published to the local Hub, and copied to');
  for (const repo of hub.repoIds().filter((it) => it !== id)) {
    await hub.exportRepo(repo, join(dir, repo));
    for (const file of hub.repo(repo)?.files() ?? [])
      if (!file.startsWith('.')) console.log(`  ${join(dir, repo, file)}`);
  }
  step(`${member.name}: /leaderboard`);
  console.log(show((await discord.command(member, 'leaderboard')).reply));
  step("The thread's last message");
  console.log(show(result));
  for (const { name, data } of result.attachments) {
    await writeFile(join(dir, name), data);
    console.log(`  ${name.endsWith('.png') ? 'Chart' : 'Log'}: ${join(dir, name)}`);
  }

  if (flags.web) await showPage(member);
  await bot.stop();
  const captured = discord.messages().map((message) => ({ ...message, attachments: undefined }));
  await writeFile(join(dir, 'messages.json'), JSON.stringify(captured, null, 2));
  if (!result.content.includes('is done')) throw new Error('not every variant was published.');
  const violations = [...discord.violations, ...hub.violations];
  if (violations.length > 0) throw new Error(`the bot broke a rule of the sandbox:\n${violations.join('\n')}`);
}

/** Only Ctrl-C ends it. */
async function showPage(member: Member): Promise<never> {
  step('The page, until Ctrl-C. Each link works once');
  console.log(`  As a member: ${await signInLink(sandbox, member)}`);
  console.log(`  As an admin: ${await signInLink(sandbox, sandbox.admin)}`);
  console.log(`  An API token: ${await apiToken(sandbox, member)}`);
  return new Promise(() => undefined);
}

/** Redraws the progress message on a terminal, and prints each new state of it elsewhere. */
async function followThread(show: (message: Message) => string): Promise<void> {
  let last = '';
  const redraw = (): void => {
    const progress = sandbox.discord.messages().findLast((it) => it.content === '' && it.embeds[0]?.footer);
    if (!progress || show(progress) === last) return;
    last = show(progress);
    if (process.stdout.isTTY) logUpdate(last);
    else console.log(`${last}\n`);
  };
  sandbox.discord.events.on('message', redraw);
  redraw();
  await sandbox.result(1, DAY_MS);
  sandbox.discord.events.off('message', redraw);
  if (process.stdout.isTTY) logUpdate.done();
}

function step(title: string): void {
  console.log(`\n${style('bold', `▸ ${title}`)}`);
}
