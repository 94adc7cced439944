// Compares our GGUFs with those of llama.cpp's own tools, as docs/calibration.md describes.
import { mkdir, mkdtemp, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { Command } from 'commander';
import { execa } from 'execa';
import { z } from 'zod';
import { physicalCores } from '../../src/llama/cores.js';
import { type ChartPoint, chartSvg } from '../../src/publishing/chart/svg.js';
import { readStateFile, writeDurably } from '../../src/support/files.js';
import { sum } from '../../src/support/format.js';
import { packagePath } from '../../src/support/package.js';
import { generatingSpeed } from './llama-bench.js';

const text = z.string().transform((path) => resolve(path));
const list = z.string().transform((names) => names.split(',').filter(Boolean));
const flags = z
  .object({ model: text, gguf: text, tools: text, calibration: text, evaluation: text })
  .extend({ types: list, profiles: list, others: list, windows: z.string() })
  .extend({ chart: text.optional(), keep: text.optional() })
  .parse(
    new Command('bench:quality')
      .requiredOption('--model <dir>', 'the source')
      .requiredOption('--gguf <file>', 'its 16-bit GGUF')
      .requiredOption('--tools <dir>', 'holds llama-imatrix, llama-quantize, llama-perplexity and llama-bench')
      .requiredOption('--calibration <file>', 'the text that both sides calibrate on')
      .requiredOption('--evaluation <file>', 'the text that both are judged on')
      .option('--types <list>', 'the types to compare', 'Q2_K,Q3_K_M,Q4_K_M')
      .option('--profiles <list>', 'our profiles', 'auto')
      .option('--others <list>', 'further stock types for the curve', '')
      .option('--chart <file>', 'where to draw the curve of KL against size, as SVG')
      .option('--windows <count>', 'windows of 512 tokens to judge on', '10')
      .option('--keep <dir>', "keeps all files here, and reuses llama.cpp's from a run on the same model and texts")
      .parse()
      .opts(),
  );
const threads = String(physicalCores());
const dir = flags.keep ?? (await mkdtemp(join(tmpdir(), 'quantsmith-bench-quality-')));
const [reference, imatrix] = [join(dir, 'reference.bin'), join(dir, 'imatrix.gguf')];
const scoreSchema = z.object({ bytes: z.number(), kl: z.number(), klError: z.number() });

interface Stock extends ChartPoint {
  path: string;
  seconds: number;
}

try {
  await mkdir(dir, { recursive: true });
  await secondsOnce('reference', () => judge(flags.gguf, '--file', flags.evaluation, '--chunks', flags.windows));
  const source = ['--model', flags.gguf, '--file', flags.calibration, '--ctx-size', '512', '--threads', threads];
  const matrixSeconds = await secondsOnce('imatrix', () =>
    tool('llama-imatrix', ...source, '--no-ppl', '--output', imatrix),
  );
  console.log(`llama-imatrix: ${matrixSeconds.toFixed(0)} s`);
  const stock: Stock[] = [];
  for (const label of [...flags.types, ...flags.others]) stock.push(await makeStock(label));
  const theirSeconds = matrixSeconds + sum(stock.slice(0, flags.types.length).map(({ seconds }) => seconds));

  const points: ChartPoint[] = [];
  for (const profile of flags.profiles) points.push(...(await makeOurs(profile, stock, theirSeconds)));
  const caption = `${flags.windows} windows of 512 tokens, by llama-perplexity. Bars are standard errors.`;
  const chart = { title: basename(flags.model), caption, points: [...points, ...stock] };
  if (flags.chart) await writeFile(flags.chart, chartSvg(chart));
} finally {
  if (!flags.keep) await rm(dir, { recursive: true, force: true });
}

async function makeStock(label: string): Promise<Stock> {
  const path = join(dir, `${label}.gguf`);
  const seconds = await secondsOnce(label, () =>
    tool('llama-quantize', '--imatrix', imatrix, flags.gguf, path, label, threads),
  );
  const score = await once(`${label}-score`, scoreSchema, () => scoreOf(path));
  console.log(`llama.cpp  ${label}  ${textOf(score)}  llama-quantize: ${seconds.toFixed(0)} s`);
  return { series: 'llama.cpp with an imatrix', label, path, seconds, ...score };
}

/** With measuring off, as the other side measures nothing either. */
async function makeOurs(profile: string, stock: readonly Stock[], theirSeconds: number): Promise<ChartPoint[]> {
  const [series, cwd] = [`Quantsmith, ${profile}`, await mkdtemp(join(dir, profile))];
  const request = ['--format', 'gguf', '--bpw', flags.types.join(), '--profile', profile];
  const env = { MEASURE_TOKENS: '0', CALIBRATION_TEXT_FILE: flags.calibration, WORKSPACE_DIR: join(cwd, 'workspace') };
  const args = [packagePath('dist/cli/main.js'), 'quant', flags.model, ...request, '--json'];
  const { stdout, durationMs } = await execa(process.execPath, args, { cwd, env, stderr: 'inherit' });
  const seconds = durationMs / 1000;
  console.log(`${series}: ${seconds.toFixed(0)} s  time x${(seconds / theirSeconds).toFixed(2)}`);

  const made = z.object({ variants: z.array(z.object({ label: z.string(), path: z.string() })) });
  const points = [];
  for (const { label, path } of made.parse(JSON.parse(stdout)).variants) {
    const [score, other] = [await scoreOf(path), stock.find((it) => it.label === label)];
    if (!other) throw new Error(`llama.cpp made no ${label}`);
    const [theirs, ours] = [await generatingSpeed(flags.tools, other.path), await generatingSpeed(flags.tools, path)];
    const ratios = [
      `size x${(score.bytes / other.bytes).toFixed(4)}`,
      `KL x${(score.kl / other.kl).toFixed(2)}`,
      `speed x${(ours / theirs).toFixed(2)} (${ours.toFixed(1)} and ${theirs.toFixed(1)} tokens a second)`,
    ];
    console.log([series, label, textOf(score), ...ratios].join('  '));
    points.push({ series, label: '', ...score });
  }
  return points;
}

async function scoreOf(path: string): Promise<z.infer<typeof scoreSchema>> {
  const [, kl, klError] = /Mean +KLD: +([\d.]+) ± +([\d.]+)/.exec(await judge(path, '--kl-divergence')) ?? [];
  if (!kl || !klError) throw new Error(`llama-perplexity gave no KL divergence for ${path}`);
  return { bytes: (await stat(path)).size, kl: Number(kl), klError: Number(klError) };
}

function textOf({ bytes, kl, klError }: z.infer<typeof scoreSchema>): string {
  return `${bytes} bytes  KL ${kl} ± ${klError}`;
}

function judge(model: string, ...args: string[]): Promise<string> {
  const common = ['--model', model, '--ctx-size', '512', '--threads', threads, '--kl-divergence-base', reference];
  return tool('llama-perplexity', ...common, ...args);
}

async function tool(name: string, ...args: string[]): Promise<string> {
  return (await execa(join(flags.tools, name), args, { all: true })).all;
}

/** Does a piece of llama.cpp's side, unless an earlier run has left its result. */
async function once<T>(name: string, schema: z.ZodType<T>, work: () => Promise<T>): Promise<T> {
  const path = join(dir, `${name}.json`);
  const result = (await readStateFile(path, schema)) ?? (await work());
  await writeDurably(path, JSON.stringify(result));
  return result;
}

function secondsOnce(name: string, work: () => Promise<unknown>): Promise<number> {
  return once(name, z.number(), async () => {
    const startedAt = performance.now();
    await work();
    return (performance.now() - startedAt) / 1000;
  });
}
