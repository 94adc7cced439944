import { readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { type ModelConfig, parseModelConfig } from '../../model/config.js';
import { recipeSchema } from '../recipe.js';
import { readStateFile, removeTree, writeDurably } from '../../support/files.js';
import type { Log } from '../../support/log.js';
import type { ProcessLimits, Task } from '../engine.js';
import { explainFailure } from '../exllama/failures.js';
import { SHARD_MIB } from '../exllama/output.js';
import { LogTail } from '../../process/log-tail.js';
import { canAdopt, stopSupervised, supervise } from '../../process/supervise.js';
import type { Checkout } from './checkout.js';
import { recoverCheckpoint } from './checkpoint.js';
import { WORDING, convertCommand } from './command.js';
import { NGRAM_FILE } from './output.js';
import { Transcript } from './transcript.js';

export interface Converter {
  checkout: Checkout;
  python: string;
  limits: ProcessLimits;
  log: Log;
}

const NAME = 'convert';
const ATTEMPT_FILE = 'attempt.json';
/** A shard is assembled in host memory, so these follow a run that the system killed. */
const SMALL_SHARD_MIB = 2048;

/** What the converter does not record about its own work. */
const attemptSchema = z.object({
  version: z.string(),
  recipe: recipeSchema,
  shardMib: z.int(),
  /** What this attempt inherits from those before it. */
  modulesDone: z.int(),
  warnings: z.record(z.string(), z.string()),
});
type Attempt = z.infer<typeof attemptSchema>;

export async function quantize(task: Task, converter: Converter): Promise<void> {
  const { workDir, signal } = task;
  const config = parseModelConfig(await readFile(join(task.sourceDir, 'config.json')));
  const attempt = await adoptOrPrepare(task, config, converter);
  const transcript = new Transcript(config, attempt, task);
  for (const warning of Object.values(attempt.warnings)) task.onWarning(warning);

  const { shardMib, modulesDone } = attempt;
  const outcome = await supervise({
    ...convertCommand(task, { ...converter, stateDir: join(workDir, NAME), shardMib, resume: modulesDone > 0 }),
    name: NAME,
    workDir,
    signal,
    limits: converter.limits,
    onLine: (line) => transcript.read(line),
  });
  // The converter also exits 0 on bad arguments and when it is interrupted.
  if (outcome.exitCode === 0 && transcript.finished) return;

  const failure = await explainFailure(outcome, transcript, task, WORDING);
  if (failure.code === 'out_of_ram') await saveAttempt(task, { ...attempt, shardMib: SMALL_SHARD_MIB });
  throw failure;
}

/** Frees the room that a finished conversion's work takes up. */
export function discardCheckpoints({ workDir }: Task): Promise<void> {
  return removeTree(join(workDir, NAME));
}

async function adoptOrPrepare(task: Task, config: ModelConfig, converter: Converter): Promise<Attempt> {
  const { recipe, workDir } = task;
  const { checkout, log, limits } = converter;
  const stateDir = join(workDir, NAME);
  const noted = await readStateFile(join(workDir, ATTEMPT_FILE), attemptSchema);
  const last = isDeepStrictEqual(noted?.recipe, recipe) ? noted : undefined;
  if (last && (await canAdopt(workDir, NAME))) {
    log.info(`Adopting the converter of ${task.name} ${recipe.label}`);
    return last;
  }

  // A converter whose supervising shell was killed may still be writing here.
  await stopSupervised(workDir, limits.killGraceMs);
  const modulesDone = last?.version === checkout.version ? await recoverCheckpoint(stateDir, config) : 0;
  const resumed = modulesDone > 0 ? last : undefined;
  if (last) log.info(`${task.name} ${recipe.label} ${resumed ? `resumes at module ${modulesDone}` : 'starts afresh'}`);
  if (!resumed) await removeTree(stateDir);
  // The converter leaves old files in its output. The n-gram table is written there first, and resumes by itself.
  for (const name of await readdir(task.outDir)) {
    if (!resumed || name !== NGRAM_FILE) await removeTree(join(task.outDir, name));
  }

  const warnings = resumed ? await warningsSoFar(task, config, resumed) : {};
  const attempt = { version: checkout.version, recipe, shardMib: last?.shardMib ?? SHARD_MIB, modulesDone, warnings };
  await saveAttempt(task, attempt);
  return attempt;
}

/** Finished modules are not printed again, and their log is about to be replaced. */
async function warningsSoFar(task: Task, config: ModelConfig, last: Attempt): Promise<Attempt['warnings']> {
  const transcript = new Transcript(config, last);
  await new LogTail(join(task.workDir, `${NAME}.log`), (line) => transcript.read(line)).read();
  return transcript.warnings;
}

function saveAttempt(task: Task, attempt: Attempt): Promise<void> {
  return writeDurably(join(task.workDir, ATTEMPT_FILE), JSON.stringify(attempt));
}
