#!/usr/bin/env node
// Each subcommand is imported when it runs, so that `plan` does not wait for discord.js to load.
import { Argument, Command, CommanderError } from 'commander';
import { FORMATS } from '../formats/index.js';
import { Refusal, toProblem } from '../support/errors.js';
import { packageVersion } from '../support/package.js';
import { redact } from '../support/redact.js';
import type { ChatFlags } from './chat.js';
import type { CompareFlags } from './compare.js';
import { type RequestFlags, portNumber, wholeNumber, withOptions, withRequest } from './flags.js';
import type { Report } from './output.js';
import type { QuantFlags } from './quant.js';
import type { RefreshFlags } from './refresh.js';
import type { UiFlags } from './ui.js';

const EXIT = { done: 0, failed: 1, refused: 2 } as const;

// Ctrl-C also ends a `| tee`, and a write to its pipe must not cut the shutdown short.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

// Read before parsing, so that bad usage is reported as JSON too.
const json = process.argv.includes('--json');
process.exitCode = await createProgram()
  .parseAsync()
  .then(() => process.exitCode, fail);
// Idle sockets would keep the process up, so it exits as soon as its output has drained.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));

function createProgram(): Command {
  const program = new Command('quantsmith')
    .description('Verified, measured quants of language models, from Discord or from here. Settings come from .env.')
    .version(packageVersion())
    .exitOverride();
  const reporting = (name: string, description: string): Command =>
    program.command(name).description(description).option('--json', 'print one JSON object on stdout');

  program
    .command('init')
    .description('ask for the tokens, check them, and write .env')
    .action(async () => (await import('./init/index.js')).init());
  program
    .command('start')
    .description('run the bot')
    .action(async () => (await import('./start.js')).start());
  program
    .command('worker')
    .description('make variants for a bot that has the same REDIS_URL')
    .action(async () => (await import('./worker.js')).worker());
  program
    .command('ui')
    .description('serve the page to you alone, without Discord or EXP')
    .option('--port <number>', 'on 127.0.0.1; 0 takes any that is free (default: HTTP_PORT, or 8730)', portNumber)
    .option('--out <dir>', 'where the quants go', './quants')
    .option('--upload', 'publish them on the Hub instead')
    .action(async (flags: UiFlags) => (await import('./ui.js')).ui(flags));
  withRequest(reporting('quant', 'quantize a model here, without Discord or EXP'))
    .option('--out <dir>', 'where the quants go', './quants')
    .option('--upload', 'also publish them on the Hub')
    .option('--private', 'with --upload, keep them private for now')
    .option('--prompt <text>', 'run this on each variant, and show the replies')
    .option('--release', 'keep a variant even if it measures as ruined')
    .option('--server <url>', 'order from a running bot instead, with the token in QUANTSMITH_TOKEN')
    .action(async (model: string, flags: QuantFlags, command: Command) => {
      if (!('server' in flags)) {
        print(await (await import('./quant.js')).quant(model, flags));
        return;
      }
      const typed = Object.entries(flags).filter(
        ([name]) => name !== 'json' && command.getOptionValueSource(name) === 'cli',
      );
      print(await (await import('./remote-quant.js')).quantOnServer(model, Object.fromEntries(typed)));
    });
  withRequest(reporting('plan', 'check a model and estimate its quants, downloading no weights')).action(
    async (model: string, flags: RequestFlags) => print(await (await import('./plan.js')).plan(model, flags)),
  );
  reporting('refresh', "bring a model's published quants up to date with their source")
    .argument('<model>', 'the source: a Hub id, a link or a local folder')
    .option('--base <model>', 'the base, if the source is a LoRA adapter')
    .option('--out <dir>', 'refresh the quants in this folder, instead of those on the Hub')
    .action(async (model: string, flags: RefreshFlags) =>
      print(await (await import('./refresh.js')).refresh(model, flags)),
    );
  reporting('compare', "measure other people's quants of a model, beside ours")
    .argument('<model>', 'the source: a Hub id, a link or a local folder')
    .argument('<quants...>', 'files, folders, Hub links, or owner/name:Q4_K_M')
    .option('--base <model>', 'the base, if the source is a LoRA adapter')
    .option('--out <dir>', 'where our own quants are, and where the chart goes', './quants')
    .action(async (model: string, quants: string[], flags: CompareFlags) =>
      print(await (await import('./compare.js')).compare(model, quants, flags)),
    );
  program
    .command('chat')
    .description('talk to a quant in this terminal')
    .argument('<quant>', 'a file, a folder, a Hub link, or owner/name:Q4_K_M')
    .option('--prompt <text>', 'answer this and exit')
    .option('--max-tokens <count>', 'the longest reply (default: TRY_MAX_TOKENS)', wholeNumber)
    .action(async (quant: string, flags: ChatFlags) => (await import('./chat.js')).chat(quant, flags));
  reporting('doctor', 'check settings, tokens, engines, GPU and disk')
    .option('--smoke', 'also quantize, verify, measure and prompt the sample model, and write a report')
    .action(async (flags: { smoke?: boolean }) => print(await (await import('./doctor.js')).doctor(flags)));
  const installable = FORMATS.filter(({ setup }) => setup);
  withOptions(
    reporting('setup', 'install an engine, and add its settings to .env'),
    installable.flatMap(({ setup }) => setup?.options ?? []),
  )
    .addArgument(new Argument('<engine>', 'what to install').choices(installable.map(({ name }) => name)))
    .option('--dir <dir>', 'where the checkout and its Python environment go (default: ./engines/<engine>)')
    .option('--python <path>', 'the Python to make the environment from', 'python3')
    .action(async (format: string, flags: { python: string }) =>
      print(await (await import('./setup.js')).setup(format, flags)),
    );
  reporting('audit', 'check the ledger against the jobs, and print balances').action(async () =>
    print(await (await import('./audit.js')).audit()),
  );
  reporting('import', "take over balances from BlockQuant's data folder")
    .argument('<dir>', 'the folder that holds users.json')
    .action(async (dir: string) => print(await (await import('./import.js')).importFrom(dir)));
  return program;
}

function print(report: Report): void {
  console.log(json ? JSON.stringify(report.json) : withFlags(report.text));
  process.exitCode = report.json.ok ? EXIT.done : EXIT.failed;
}

/** Advice is written for Discord, where `--profile fast` is `profile:fast`. */
function withFlags(text: string): string {
  return text.replace(/(?<=\s)(format|profile|base):(?=\w)/g, '--$1 ').replaceAll(' head_bits', ' --head-bits');
}

function fail(error: unknown): number {
  const isUsage = error instanceof CommanderError;
  if (isUsage && error.exitCode === 0) return EXIT.done;
  const problem = isUsage ? new Refusal('bad_usage', error.message.replace(/^error: /, '')) : toProblem(error);
  const message = redact(problem.message);
  // Commander has already printed its own complaint.
  if (!isUsage)
    console.error(
      problem.code === 'internal' && error instanceof Error ? redact(error.stack ?? message) : withFlags(message),
    );
  if (json) console.log(JSON.stringify({ ok: false, error: { code: problem.code, message } }));
  return problem instanceof Refusal ? EXIT.refused : EXIT.failed;
}
