import { readFile, readdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { type ModelConfig, parseModelConfig } from '../../model/config.js';
import { LogTail } from '../../process/log-tail.js';
import { type ProcessLimits, canAdopt, stopSupervised } from '../../process/supervise.js';
import { hasCode } from '../../support/errors.js';
import { readStateFile, removeTree, writeDurably } from '../../support/files.js';
import type { Log } from '../../support/log.js';
import { runConverter } from '../exllama/failures.js';
import { SHARD_MIB } from '../folder/output.js';
import { recipeSchema } from '../recipe.js';
import type { Task } from '../task.js';
import type { Checkout } from './checkout.js';
import { recoverCheckpoint } from './checkpoint.js';
import { type SelfCalibration, WORDING, convertCommand } from './command.js';
import { ConvertLog } from './convert-log.js';
import { NGRAM_FILE } from './output.js';

export interface Exl3Converter {
  checkout: Checkout;
  python: string;
  limits: ProcessLimits;
  log: Log;
}

const NAME = 'convert';
const RUN_STATE_FILE = 'attempt.json';
/** Shards are assembled in RAM, so they are made smaller after an out-of-memory kill. */
const SMALL_SHARD_MIB = 2048;

/** What the converter does not record about its own work. */
const runStateSchema = z.object({
  version: z.string(),
  recipe: recipeSchema,
  shardMib: z.int(),
  /** The progress inherited from earlier runs. */
  modulesDone: z.int(),
  warnings: z.record(z.string(), z.string()),
});
type RunState = z.infer<typeof runStateSchema>;

export async function quantize(task: Task, converter: Exl3Converter, measured?: SelfCalibration): Promise<void> {
  const config = parseModelConfig(await readFile(join(task.sourceDir, 'config.json')));
  const state = await adoptOrPrepare(task, config, converter);
  for (const warning of Object.values(state.warnings)) task.onWarning(warning);

  const { shardMib, modulesDone } = state;
  const stateDir = join(task.workDir, NAME);
  const command = convertCommand(task, { ...converter, stateDir, shardMib, resume: modulesDone > 0, measured });
  const run = { ...command, name: NAME, limits: converter.limits };
  await runConverter(task, run, new ConvertLog(config, state, task), WORDING).catch(async (error: unknown) => {
    if (hasCode(error, 'out_of_ram')) await saveRunState(task, { ...state, shardMib: SMALL_SHARD_MIB });
    throw error;
  });
}

export function discardCheckpoints({ workDir }: Task): Promise<void> {
  return removeTree(join(workDir, NAME));
}

async function adoptOrPrepare(task: Task, config: ModelConfig, converter: Exl3Converter): Promise<RunState> {
  const { recipe, workDir } = task;
  const { checkout, log, limits } = converter;
  const stateDir = join(workDir, NAME);
  const saved = await readStateFile(join(workDir, RUN_STATE_FILE), runStateSchema);
  // What was made from the source as it came must not be joined to what is made from its mended copy.
  const isSameWork = isDeepStrictEqual(saved?.recipe, recipe) && (await readsFrom(stateDir, task.sourceDir));
  const last = isSameWork ? saved : undefined;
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
  const state = { version: checkout.version, recipe, shardMib: last?.shardMib ?? SHARD_MIB, modulesDone, warnings };
  await saveRunState(task, state);
  return state;
}

/** A converter that has not yet saved its arguments has nothing to keep either way. */
async function readsFrom(stateDir: string, sourceDir: string): Promise<boolean> {
  const saved = await readStateFile(join(stateDir, 'args.json'), z.object({ in_dir: z.string() }));
  // Only the name counts, so that a workspace can be moved.
  return !saved || basename(saved.in_dir) === basename(sourceDir);
}

/** Finished modules are not printed again, and their log is about to be replaced. */
async function warningsSoFar(task: Task, config: ModelConfig, last: RunState): Promise<RunState['warnings']> {
  const convertLog = new ConvertLog(config, last);
  await new LogTail(join(task.workDir, `${NAME}.log`), (line) => convertLog.read(line)).read();
  return convertLog.warnings;
}

function saveRunState(task: Task, state: RunState): Promise<void> {
  return writeDurably(join(task.workDir, RUN_STATE_FILE), JSON.stringify(state));
}
