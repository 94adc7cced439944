// Runs the real bot against the sandbox, restarts it when the source changes, and takes slash commands at the terminal.
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { messageOf } from '../../src/support/errors.js';
import { removeTree } from '../../src/support/files.js';
import { packagePath } from '../../src/support/package.js';
import { installExllama } from '../sandbox/exllama/index.js';
import { Sandbox } from '../sandbox/index.js';
import { style } from '../sandbox/terminal.js';
import { RestartingBot } from './restarting-bot.js';
import { HELP, TerminalClient } from './terminal-client.js';

const MODEL = 'acme/Sample';
const SETTINGS = { EXP_STARTING_BALANCE: '1000', EXP_COOLDOWN_SECONDS: '0', MEASURE_TOKENS: '1024' };

const dir = await mkdtemp(join(tmpdir(), 'quantsmith-dev-'));
const exllama = await installExllama(dir).catch((error: unknown) => {
  console.log(`Only GGUF is on offer, because the stand-in for EXL3 needs python3: ${messageOf(error)}`);
});
const sandbox = await Sandbox.start(dir, { ...SETTINGS, ...exllama?.env });
await sandbox.hub.addModel(MODEL, { dir: packagePath('assets/sample-model') });

const input = createInterface({ input: process.stdin, output: process.stdout, prompt: '> ' });
// Taken now, so that what is typed during the first build is kept.
const lines = input[Symbol.asyncIterator]();
let isOpen = true;
input.once('close', () => (isOpen = false));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => input.close());

const client = new TerminalClient(sandbox, print);
const bot = new RestartingBot(sandbox, (text) => print(style('dim', text)));
print(`The bot's folder is ${dir}, until you quit.\nTry: /quant url:${MODEL} bpw:Q4_K_M format:gguf\n\n${HELP}\n`);
try {
  await bot.watch();
  for await (const line of lines) {
    await bot.settled();
    await client.run(line.trim()).catch((error: unknown) => print(messageOf(error)));
    prompt();
  }
} finally {
  await bot.close();
  await sandbox.close();
  await removeTree(dir);
}

/** Prints above the line that is being typed. */
function print(text: string): void {
  console.log(process.stdout.isTTY ? `\r\x1b[K${text}` : text);
  prompt();
}

function prompt(): void {
  if (isOpen && input.terminal) input.prompt(true);
}
