// Compares our GGUFs with those of llama.cpp's own tools, as docs/calibration.md describes.
import { readFileSync } from 'node:fs';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { execa } from 'execa';
import { z } from 'zod';
import { physicalCores } from '../../src/formats/gguf/llama/cores.js';
import { packagePath } from '../../src/support/package.js';

const text = z.string().transform((path) => resolve(path));
const flags = z
  .object({ model: text, gguf: text, tools: text, calibration: text, evaluation: text })
  .extend({ types: z.string(), profile: z.string(), windows: z.string() })
  .parse(
    new Command('bench:quality')
      .requiredOption('--model <dir>', 'the source')
      .requiredOption('--gguf <file>', "its 16-bit GGUF, from llama.cpp's converter")
      .requiredOption('--tools <dir>', 'holds llama-imatrix, llama-quantize and llama-perplexity')
      .requiredOption('--calibration <file>', 'the text that both sides calibrate on')
      .requiredOption('--evaluation <file>', 'the text that both are judged on')
      .option('--types <list>', 'the types to compare', 'Q2_K,Q3_K_M,Q4_K_M')
      .option('--profile <name>', 'our profile', 'auto')
      .option('--windows <count>', 'windows of 512 tokens to judge on', '10')
      .parse()
      .opts(),
  );
const types = flags.types.split(',');
const threads = String(physicalCores());
const dir = await mkdtemp(join(tmpdir(), 'quantsmith-bench-quality-'));
const reference = join(dir, 'reference.bin');

try {
  const ours = await timed('Quantsmith', makeOurs);
  const theirs = await timed('llama.cpp', makeTheirs);
  await judge(flags.gguf, '--file', flags.evaluation, '--chunks', flags.windows);
  console.log('| Type | Our size | Their size | Our KL | Their KL | Ratio |\n| --- | --- | --- | --- | --- | --- |');
  for (const [at, type] of types.entries()) {
    const [one, other] = [await figuresOf(ours[at] ?? ''), await figuresOf(theirs[at] ?? '')];
    console.log(
      `| ${[type, one.bytes, other.bytes, one.shown, other.shown, (one.kl / other.kl).toFixed(2)].join(' | ')} |`,
    );
  }
} finally {
  await rm(dir, { recursive: true, force: true });
}

/** With measuring off, as the other side measures nothing either. */
async function makeOurs(): Promise<string[]> {
  const request = ['--format', 'gguf', '--bpw', flags.types, '--profile', flags.profile];
  const env = { MEASURE_TOKENS: '0', CALIBRATION_TEXT_FILE: flags.calibration, WORKSPACE_DIR: join(dir, 'workspace') };
  const args = [packagePath('dist/cli/main.js'), 'quant', flags.model, ...request, '--json'];
  const { stdout } = await execa(process.execPath, args, { cwd: dir, env, stderr: 'inherit' });
  const { variants } = z.object({ variants: z.array(z.object({ path: z.string() })) }).parse(JSON.parse(stdout));
  return variants.map(({ path }) => path);
}

async function makeTheirs(): Promise<string[]> {
  const imatrix = join(dir, 'imatrix.gguf');
  const source = ['--model', flags.gguf, '--file', flags.calibration, '--ctx-size', '512', '--threads', threads];
  await timed('llama-imatrix', () => tool('llama-imatrix', ...source, '--no-ppl', '--output', imatrix));
  const paths = [];
  for (const type of types) {
    paths.push(join(dir, `${type}.gguf`));
    await tool('llama-quantize', '--imatrix', imatrix, flags.gguf, join(dir, `${type}.gguf`), type, threads);
  }
  return paths;
}

async function figuresOf(path: string): Promise<{ bytes: number; kl: number; shown: string }> {
  const [, kl, error] = /Mean +KLD: +([\d.]+) ± +([\d.]+)/.exec(await judge(path, '--kl-divergence')) ?? [];
  if (kl === undefined) throw new Error(`llama-perplexity gave no KL divergence for ${path}`);
  return { bytes: (await stat(path)).size, kl: Number(kl), shown: `${kl} ± ${error ?? ''}` };
}

function judge(model: string, ...args: string[]): Promise<string> {
  const common = ['--model', model, '--ctx-size', '512', '--threads', threads, '--kl-divergence-base', reference];
  return tool('llama-perplexity', ...common, ...args);
}

async function tool(name: string, ...args: string[]): Promise<string> {
  return (await execa(join(flags.tools, name), args, { all: true })).all;
}

async function timed<T>(name: string, work: () => Promise<T>): Promise<T> {
  const [startedAt, cpuAtStart] = [performance.now(), childCpuSeconds()];
  const result = await work();
  const [seconds, cpu] = [(performance.now() - startedAt) / 1000, childCpuSeconds() - cpuAtStart];
  console.log(`${name}: ${seconds.toFixed(0)} s (CPU ${cpu.toFixed(0)} s)`);
  return result;
}

/** Linux counts the time of finished children in hundredths of a second. */
function childCpuSeconds(): number {
  const fields = readFileSync('/proc/self/stat', 'utf8').split(') ')[1]?.split(' ') ?? [];
  return (Number(fields[13]) + Number(fields[14])) / 100;
}
