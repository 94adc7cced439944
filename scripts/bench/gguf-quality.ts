// Compares our GGUFs with those of llama.cpp's own tools, as docs/calibration.md describes.
import { readFileSync } from 'node:fs';
import { mkdtemp, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { Command } from 'commander';
import { execa } from 'execa';
import { z } from 'zod';
import { physicalCores } from '../../src/formats/gguf/llama/cores.js';
import { type ChartPoint, chartSvg } from '../../src/publishing/chart/svg.js';
import { packagePath } from '../../src/support/package.js';

const text = z.string().transform((path) => resolve(path));
const flags = z
  .object({ model: text, gguf: text, tools: text, calibration: text, evaluation: text })
  .extend({ types: z.string(), profiles: z.string(), windows: z.string() })
  .extend({ others: z.string().optional(), chart: text.optional() })
  .parse(
    new Command('bench:quality')
      .requiredOption('--model <dir>', 'the source')
      .requiredOption('--gguf <file>', "its 16-bit GGUF, from llama.cpp's converter")
      .requiredOption('--tools <dir>', 'holds llama-imatrix, llama-quantize and llama-perplexity')
      .requiredOption('--calibration <file>', 'the text that both sides calibrate on')
      .requiredOption('--evaluation <file>', 'the text that both are judged on')
      .option('--types <list>', 'the types to compare', 'Q2_K,Q3_K_M,Q4_K_M')
      .option('--profiles <list>', 'our profiles', 'auto')
      .option('--others <list>', 'further stock types for the curve, which are not timed')
      .option('--chart <file>', 'where to draw the curve of KL against size, as SVG')
      .option('--windows <count>', 'windows of 512 tokens to judge on', '10')
      .parse()
      .opts(),
  );
const types = flags.types.split(',');
const threads = String(physicalCores());
const dir = await mkdtemp(join(tmpdir(), 'quantsmith-bench-quality-'));
const reference = join(dir, 'reference.bin');
const imatrix = join(dir, 'imatrix.gguf');

try {
  await judge(flags.gguf, '--file', flags.evaluation, '--chunks', flags.windows);
  const theirs = await timed('llama.cpp', makeTheirs);
  const stock = await judgeAll(theirs, 'llama.cpp with an imatrix');
  const points = [];
  for (const profile of flags.profiles.split(',')) {
    const files = await timed(`Quantsmith, ${profile}`, () => makeOurs(profile));
    points.push(...(await judgeAll(files, `Quantsmith, ${profile}`, stock)).map((it) => ({ ...it, label: '' })));
  }
  points.push(
    ...stock,
    ...(await judgeAll(await quantize(flags.others?.split(',') ?? []), 'llama.cpp with an imatrix')),
  );
  const caption = `${flags.windows} windows of 512 tokens, by llama-perplexity. Bars are standard errors.`;
  if (flags.chart) await writeFile(flags.chart, chartSvg({ title: basename(flags.model), caption, points }));
} finally {
  await rm(dir, { recursive: true, force: true });
}

interface Made {
  label: string;
  path: string;
}

/** With measuring off, as the other side measures nothing either. */
async function makeOurs(profile: string): Promise<Made[]> {
  const cwd = await mkdtemp(join(dir, profile));
  const request = ['--format', 'gguf', '--bpw', flags.types, '--profile', profile];
  const env = { MEASURE_TOKENS: '0', CALIBRATION_TEXT_FILE: flags.calibration, WORKSPACE_DIR: join(cwd, 'workspace') };
  const args = [packagePath('dist/cli/main.js'), 'quant', flags.model, ...request, '--json'];
  const startedAt = Date.now();
  const watch = setInterval(() => void noteMatrix().catch(() => undefined), 250);
  async function noteMatrix(): Promise<void> {
    if (!(await readdir(cwd, { recursive: true })).some((it) => basename(it) === 'imatrix.gguf')) return;
    clearInterval(watch);
    console.log(`Our matrix, start-up and conversion included: ${((Date.now() - startedAt) / 1000).toFixed(0)} s`);
  }
  const { stdout } = await execa(process.execPath, args, { cwd, env, stderr: 'inherit' }).finally(() =>
    clearInterval(watch),
  );
  const variant = z.object({ label: z.string(), path: z.string() });
  return z.object({ variants: z.array(variant) }).parse(JSON.parse(stdout)).variants;
}

async function makeTheirs(): Promise<Made[]> {
  const source = ['--model', flags.gguf, '--file', flags.calibration, '--ctx-size', '512', '--threads', threads];
  await timed('llama-imatrix', () => tool('llama-imatrix', ...source, '--no-ppl', '--output', imatrix));
  return quantize(types);
}

async function quantize(labels: string[]): Promise<Made[]> {
  const made = labels.map((label) => ({ label, path: join(dir, `${label}.gguf`) }));
  for (const { label, path } of made)
    await tool('llama-quantize', '--imatrix', imatrix, flags.gguf, path, label, threads);
  return made;
}

/** Prints a line for each file, with its ratios to the stock file of the same type. */
async function judgeAll(files: Made[], series: string, stock: ChartPoint[] = []): Promise<ChartPoint[]> {
  const points = [];
  for (const { label, path } of files) {
    const [, kl, klError] = /Mean +KLD: +([\d.]+) ± +([\d.]+)/.exec(await judge(path, '--kl-divergence')) ?? [];
    if (!kl || !klError) throw new Error(`llama-perplexity gave no KL divergence for ${path}`);
    const point = { series, label, bytes: (await stat(path)).size, kl: Number(kl), klError: Number(klError) };
    const other = stock.find((it) => it.label === label);
    const ratios = other
      ? [`size x${(point.bytes / other.bytes).toFixed(4)}`, `KL x${(point.kl / other.kl).toFixed(2)}`]
      : [];
    console.log([series, label, `${point.bytes} bytes`, `KL ${kl} ± ${klError}`, ...ratios].join('  '));
    points.push(point);
  }
  return points;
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
