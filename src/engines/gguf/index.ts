import { execa } from 'execa';
import type { SourceFacts } from '../../model/source.js';
import { packagePath, packageVersion } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import type { Availability, Engine } from '../engine.js';
import { ARCHITECTURES, readArchitecture } from './convert/architecture.js';
import { planWeights } from './convert/weights.js';
import { estimateGguf } from './estimate.js';
import { TENSOR_TYPES } from './ggml.js';
import { measure, reply } from './measure.js';
import { parseReport } from './messages.js';
import { quantize } from './quantize.js';
import { childArguments, outputName, placesOf, type Runtime } from './run-child.js';
import { readTokenizerFiles } from './tokenizer/files.js';
import type { Chores } from './worker.js';

const PROBE_TIMEOUT_MS = 30_000;

/** `evalTokens` is the budget that measurements will have, which decides the disk that they take. */
export function createGgufEngine({ evalTokens = 8192, ...runtime }: Runtime & { evalTokens?: number }): Engine {
  const thread = new Thread<Chores>(packagePath('dist/engines/gguf/worker.js'));
  const headerSizes = new WeakMap<SourceFacts, number>();
  let probed: Promise<Availability> | undefined;

  /** A working install is probed once; a broken one again each time, as it may have been mended. */
  async function availability(): Promise<Availability> {
    const result = await (probed ??= probe());
    if (!result.available) probed = undefined;
    return result;
  }

  return {
    format: 'gguf',
    availability,
    release: () => Promise.resolve({ version: packageVersion(), architectures: [...ARCHITECTURES.keys()] }),
    acceptConfig: (config) => Promise.resolve().then(() => void readArchitecture(config)),
    async accept(source) {
      const { snapshot, config, tensors } = source;
      // What can be refused without fetching the tokenizer is refused first.
      const weights = planWeights(readArchitecture(config), tensors);
      const tokenizer = await readTokenizerFiles(snapshot);
      const name = snapshot.id.split('/').at(-1) ?? '';
      const { headerBytes, warnings } = await thread.run('rehearse', { name, config, tensors, tokenizer });
      headerSizes.set(source, headerBytes);
      const { block } = TENSOR_TYPES.Q4_K;
      const width = weights.map(({ shape }) => shape[1] ?? block).find((it) => it % block !== 0);
      if (width === undefined) return warnings;
      return [...warnings, `Rows of ${width} weights do not suit K-quants, so those tensors get a larger type.`];
    },
    estimate: (source, recipe) => estimateGguf(source, recipe, evalTokens, headerSizes.get(source)),
    quantize: (task) => quantize(task, runtime),
    async verify(task) {
      const bitsPerWeight = await thread.run('verify', { path: placesOf(task).output, recipe: task.recipe });
      return { files: [outputName(task)], bitsPerWeight };
    },
    measure: (task, evaluation) => measure(task, evaluation, runtime),
    reply: (task, prompt, maxTokens) => reply(task, prompt, maxTokens, runtime),
    chatTemplate: (task) => thread.run('chatTemplate', placesOf(task).output),
    async diagnose() {
      const name = 'GGUF engine';
      const found = await availability();
      if (found.available) return [{ name, status: 'ok', detail: found.version }];
      const fix = 'Run npm ci without --omit=optional, on Linux with glibc or on macOS.';
      return [{ name, status: 'fail', detail: found.reason, fix }];
    },
  };
}

/** Loads llama.cpp as a job would, in a process that is free to crash. */
async function probe(): Promise<Availability> {
  const { stdout, shortMessage, signal } = await execa(process.execPath, childArguments({ action: 'probe' }), {
    reject: false,
    extendEnv: false,
    env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
    timeout: PROBE_TIMEOUT_MS,
  });
  const report = stdout.split('\n').map(parseReport).findLast(Boolean);
  if (report?.event === 'done') return { available: true, version: report.version };
  const crash = `llama.cpp could not be started (${signal ?? shortMessage?.split(':')[0] ?? 'no answer'}).`;
  return { available: false, reason: report?.event === 'failed' ? report.message : crash };
}
