import { rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { readFolderFacts } from '../../../model/facts.js';
import { supervise } from '../../../process/supervise.js';
import { Failure, diskFull } from '../../../support/errors.js';
import { readStateFile } from '../../../support/files.js';
import { truncate } from '../../../support/format.js';
import { writeWhole } from '../../../support/write-whole.js';
import { RUN_DOCTOR } from '../../engine.js';
import type { TaskContext } from '../../task.js';
import { missedStopsWarning } from '../behaviour/stop-tokens.js';
import { type Additions, MISSED_STOPS_LINE } from '../behaviour/upstream-additions.js';
import { type ChildOptions, upstreamPath } from '../run-child.js';
import { type LlamaCheckout, converterArguments } from './checkout.js';
import { judgeLeftOut, leftOutSchema } from './left-out.js';
import { converterMetadata } from './mark.js';

const NAME = 'gguf-convert';
/** The errors with which transformers and convert_gguf.py refuse to run a model's code. */
export const OWN_CODE = /contains custom code|needs its own code/;
export const ERROR_LINE = /^(?:[\w.]*(?:Error|Exception): |ERROR:[\w-]+:).*/;

/** Makes the job's 16-bit GGUF with llama.cpp's converter. With `headerOnly`, a hole stands for its weights. */
export async function convertUpstream(
  task: TaskContext,
  checkout: LlamaCheckout,
  { limits, log }: ChildOptions,
  additions: Additions,
  { headerOnly = false } = {},
): Promise<void> {
  const { workDir, signal } = task;
  const unfinished = join(workDir, 'converting.gguf');
  const metadata = join(workDir, 'metadata.json');
  const additionsPath = join(workDir, 'additions.json');
  const leftOutPath = join(workDir, 'left-out.json');
  const source = await readFolderFacts(task.sourceDir);
  task.onProgress({ fraction: 0, detail: "converting to 16 bits with llama.cpp's converter" });
  const seen: { error?: string } = {};
  const flags = [...additions.flags, '--outfile', unfinished, '--metadata', metadata];
  const exit = await supervise({
    name: NAME,
    command: checkout.python,
    args: converterArguments(checkout, task.sourceDir, ...flags),
    // An empty cache keeps other repos' files out of reach too.
    env: {
      HF_HUB_OFFLINE: '1',
      HF_HOME: join(workDir, 'hf-home'),
      GGUF_ADDITIONS: additionsPath,
      GGUF_LEFT_OUT: leftOutPath,
      ...(headerOnly && { GGUF_REHEARSAL: '1' }),
    },
    workDir,
    signal,
    limits,
    async prepare() {
      await writeFile(metadata, converterMetadata(task.name, source.parameters, task.provenance));
      await writeFile(
        additionsPath,
        JSON.stringify({ ...additions, license: task.provenance?.license?.join() || undefined }),
      );
    },
    onLine(line) {
      seen.error = ERROR_LINE.exec(line)?.[0] ?? seen.error;
      const missed = MISSED_STOPS_LINE.exec(line)?.[1];
      if (missed) task.onWarning(missedStopsWarning(missed));
    },
  });
  if (exit.exitCode === 0) {
    // Pre-flight could compare only a sample of a head that is left out, and has given the warnings.
    if (!headerOnly) await judgeLeftOut(source, (await readStateFile(leftOutPath, leftOutSchema)) ?? [], 'whole');
    return writeWhole(upstreamPath(task), (path) => rename(unfinished, path));
  }

  await rm(unfinished, { force: true });
  log.warn(`llama.cpp's converter failed on ${task.name}; its log is ${exit.logPath}`);
  const why = (seen.error ?? exit.signal ?? `exit code ${String(exit.exitCode)}`).replaceAll(task.sourceDir, task.name);
  throw explain(why, exit.exitCode);
}

function explain(why: string, exitCode: number | null): Failure {
  if (OWN_CODE.test(why)) {
    const message = 'This model needs its own Python code, which is never run. Use a copy made for plain transformers.';
    return new Failure('convert_failed', message);
  }
  const stopped = `llama.cpp's converter stopped (${truncate(why, 200)}).`;
  if (/No space left|requested and \d+ written/.test(why)) return diskFull(stopped);
  if (exitCode === null) {
    return new Failure('engine_crashed', `${stopped} The machine may be out of memory.`, { next: 'retry' });
  }
  if (exitCode === 126 || exitCode === 127 || why.startsWith('ModuleNotFoundError')) {
    return new Failure('engine_unavailable', stopped, { operatorAdvice: RUN_DOCTOR });
  }
  return new Failure('convert_failed', `${stopped} Try another format, or another copy of the model.`);
}
