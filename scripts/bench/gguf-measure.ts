// Times quantizing and measuring beside llama.cpp's own tools, as docs/measuring.md describes.
import { mkdtemp, readFile, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { z } from 'zod';
import { physicalCores } from '../../src/llama/cores.js';
import { MANIFEST_FILE, manifestSchema } from '../../src/publishing/manifest.js';
import { sum } from '../../src/support/format.js';
import { packagePath } from '../../src/support/package.js';
import { Sandbox } from '../sandbox/index.js';
import { type Usage, measure } from './sides/index.js';

const path = z.string().transform((it) => resolve(it));
const flags = z
  .object({
    ...{ model: path, gguf: path, tools: path, evaluation: path, type: z.string() },
    ...{ runs: z.coerce.number(), windows: z.coerce.number(), replies: z.boolean() },
  })
  .parse(
    new Command('bench:measure')
      .requiredOption('--model <dir>', 'the source')
      .requiredOption('--gguf <file>', "its 16-bit GGUF, from llama.cpp's converter")
      .requiredOption('--tools <dir>', 'holds llama-quantize and llama-perplexity')
      .requiredOption('--evaluation <file>', 'the text that both sides measure on')
      .option('--type <name>', 'the type to make', 'Q4_K_M')
      .option('--runs <count>', 'how often the sides take turns', '3')
      .option('--windows <count>', 'the windows of 512 tokens to measure on', '10')
      .option('--no-replies', 'do not time what replies add')
      .parse()
      .opts(),
  );
const threads = String(physicalCores());
const dir = await mkdtemp(join(tmpdir(), 'quantsmith-bench-measure-'));
// Its Hub has no WikiText-2, so the given text is used.
const sandbox = await Sandbox.start(join(dir, 'sandbox'));

try {
  for (let run = 0; run < flags.runs; run++) {
    const [ours, theirs] = [await runOurs(false), await runTheirs()];
    const seconds = sum(theirs.map((it) => it.seconds));
    const parts = theirs.map((it) => it.seconds.toFixed(1)).join(' + ');
    console.log(
      `Quantsmith ${ours.seconds.toFixed(1)} s, llama.cpp ${parts} = ${seconds.toFixed(1)} s: x${(ours.seconds / seconds).toFixed(2)}`,
    );
    const scoring = sum(theirs.slice(1).map((it) => it.seconds));
    console.log(
      `Measuring alone: ${ours.measuringSeconds.toFixed(1)} s, llama.cpp ${scoring.toFixed(1)} s: x${(ours.measuringSeconds / scoring).toFixed(2)}`,
    );
    if (!flags.replies) continue;
    const added = (await runOurs(true)).measuringSeconds - ours.measuringSeconds;
    console.log(`Replies add ${added.toFixed(1)} s: x${(added / ours.measuringSeconds).toFixed(2)}`);
  }
} finally {
  await sandbox.close();
  await rm(dir, { recursive: true, force: true });
}

/** The whole command: pre-flight, converting, quantizing, verifying, measuring and the card. */
async function runOurs(withReplies: boolean): Promise<Usage & { measuringSeconds: number }> {
  const own = await mkdtemp(join(dir, 'ours-'));
  const request = [flags.model, '--format', 'gguf', '--bpw', flags.type, '--profile', 'fast', '--out', own];
  const env = { HF_ENDPOINT: sandbox.hub.url, EVAL_TEXT_FILE: flags.evaluation, WORKSPACE_DIR: join(own, 'workspace') };
  const usage = await measure([process.execPath, packagePath('dist/cli/main.js'), 'quant', ...request], {
    ...env,
    MEASURE_TOKENS: String(512 * flags.windows),
    MEASURE_REPLIES: String(withReplies),
  });
  // A variant is dated when it has been verified, so the rest is measuring and writing the card.
  const manifests = (await readdir(own, { recursive: true })).filter((it) => it.endsWith(MANIFEST_FILE));
  const { variants } = manifestSchema.parse(JSON.parse(await readFile(join(own, manifests[0] ?? ''), 'utf8')));
  return { ...usage, measuringSeconds: (Date.now() - Date.parse(variants[0]?.createdAt ?? '')) / 1000 };
}

async function runTheirs(): Promise<Usage[]> {
  const [quant, reference] = [join(dir, 'quant.gguf'), join(dir, 'reference.bin')];
  const perplexity = [
    join(flags.tools, 'llama-perplexity'),
    '--ctx-size',
    '512',
    '--threads',
    threads,
    '--kl-divergence-base',
    reference,
  ];
  return [
    await measure([join(flags.tools, 'llama-quantize'), flags.gguf, quant, flags.type, threads]),
    await measure([
      ...perplexity,
      '--model',
      flags.gguf,
      '--file',
      flags.evaluation,
      '--chunks',
      String(flags.windows),
    ]),
    await measure([...perplexity, '--model', quant, '--kl-divergence']),
  ];
}
