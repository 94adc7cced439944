#!/usr/bin/env node
// Each subcommand is imported when it runs, so that `plan` does not wait for discord.js to load.
import { Argument, Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import type { SetupOptions } from '../formats/exl3/setup/index.js';
import { PROFILES } from '../formats/request.js';
import { FORMATS } from '../formats/recipe.js';
import { Refusal, toProblem } from '../support/errors.js';
import { packageVersion } from '../support/package.js';
import { redact } from '../support/redact.js';
import type { Report } from './output.js';
import type { QuantFlags } from './quant.js';
import type { RequestFlags } from './request.js';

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
  withRequest(reporting('quant', 'quantize a model here, without Discord or EXP'))
    .option('--out <dir>', 'where the quants go', './quants')
    .option('--upload', 'also publish them on the Hub')
    .option('--prompt <text>', 'run this on each variant, and show the replies')
    .option('--release', 'keep a variant even if it measures as ruined')
    .action(async (model: string, flags: QuantFlags) => print(await (await import('./quant.js')).quant(model, flags)));
  withRequest(reporting('plan', 'check a model and estimate its quants, downloading no weights')).action(
    async (model: string, flags: RequestFlags) => print(await (await import('./plan.js')).plan(model, flags)),
  );
  reporting('doctor', 'check settings, tokens, engines, GPU and disk')
    .option('--smoke', 'also quantize the sample model to EXL3, and verify it')
    .action(async (flags: { smoke?: boolean }) => print(await (await import('./doctor.js')).doctor(flags)));
  reporting('setup', 'install an engine, and add its settings to .env')
    .addArgument(new Argument('<engine>', 'what to install').choices(['exl3']))
    .option('--dir <dir>', 'where the checkout and its Python environment go', './engines/exl3')
    .option('--repo <url>', 'the git repository of ExLlamaV3', 'https://github.com/turboderp-org/exllamav3')
    .option('--python <path>', 'the Python to make the environment from', 'python3')
    .option('--torch-index <url>', "the package index of the torch build for this machine's CUDA")
    .action(async (_: string, flags: SetupOptions) => print(await (await import('./setup.js')).setup(flags)));
  reporting('audit', 'check the ledger against the jobs, and print balances').action(async () =>
    print(await (await import('./audit.js')).audit()),
  );
  reporting('import', "take over balances from BlockQuant's data folder")
    .argument('<dir>', 'the folder that holds users.json')
    .action(async (dir: string) => print(await (await import('./import.js')).importFrom(dir)));
  return program;
}

function withRequest(command: Command): Command {
  const choice = (flags: string, description: string, values: readonly string[]): Option => {
    const option = new Option(flags, description).choices(values).default(values[0]);
    const check = option.parseArg?.bind(option);
    return option.argParser((value, previous) => check?.(value.toLowerCase(), previous));
  };
  return command
    .argument('<model>', 'a Hub id, a link or a local folder')
    .option('--bpw <list>', 'bitrates such as 4,5.5, or GGUF types such as Q4_K_M', '4')
    .addOption(choice('--format <format>', 'what to make', FORMATS))
    .addOption(choice('--profile <profile>', 'head bits and calibration', PROFILES))
    .option('--head-bits <bits>', "bits for the output layer, instead of the profile's", wholeNumber)
    .option('--context <tokens>', 'the context that VRAM figures allow for', wholeNumber)
    .option('--optimize', 'EXL3: mix each fractional bitrate from the whole ones beside it, by measurement')
    .option('--hq', 'EXL3: a few more bits where they matter most, mainly for MoE models');
}

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text) || Number(text) === 0) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

function print(report: Report): void {
  console.log(json ? JSON.stringify(report.json) : withFlags(report.text));
  process.exitCode = report.json.ok ? EXIT.done : EXIT.failed;
}

/** Advice is written for Discord, where `--format gguf` is `format:gguf`. */
function withFlags(text: string): string {
  return text.replace(/(?<=\s)(format|profile):(?=\w)/g, '--$1 ');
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
