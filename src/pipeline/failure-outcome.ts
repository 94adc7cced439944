import { NOT_BETTER } from '../publishing/publish.js';
import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { stripVTControlCharacters } from 'node:util';
import { HubError } from '../hub/http/errors.js';
import {
  Failure,
  Interruption,
  type NextStep,
  type Problem,
  explanationOf,
  sentences,
  toProblem,
} from '../support/errors.js';
import { type Outcome, SOURCE_CLOSED, WITHHELD, subjectOf } from './order.js';
import { labelOf } from './plan.js';
import type { Work } from './stages/stage.js';
import { findVerified } from './verified-variant.js';

const TAIL_BYTES = 200_000;

/** Turns whatever stopped an order into its outcome. */
export async function failureOutcome(error: unknown, { order, run, folders, parts, stage }: Work): Promise<Outcome> {
  const { redact, log } = parts;
  if (run.signal.reason instanceof Interruption) return { status: 'interrupted', kind: run.signal.reason.kind };
  const problem = toProblem(error);
  log.warn(`${subjectOf(order).id} ${labelOf(order)} failed: ${problem.message}`, { error: problem.cause });
  const isMade = await findVerified(folders).then(Boolean, () => false);
  const engineLog = isMade ? undefined : await readEngineLog(folders.workDir).catch(() => undefined);
  // Anyone can ask for an errand on a file of any size, so one that finds no room fails alone.
  const lacksRoom = 'quant' in order && problem.code === 'disk_full';
  const next = lacksRoom ? 'give-up' : nextStepAfter(problem);
  const isKept = isMade && next !== 'pause' && ![WITHHELD, NOT_BETTER, ...SOURCE_CLOSED].includes(problem.code);
  const kept = isKept && 'The finished quant is kept: /retry, or the same command, publishes it.';
  return {
    status: 'failed',
    code: problem.code,
    ...explanationOf({ ...explanationOf(problem), operatorAdvice: sentences(problem.operatorAdvice, kept) }, redact),
    next,
    isMade,
    inEngine: stage?.usesEngine && !(problem instanceof HubError) && !lacksRoom,
    waitMs: problem instanceof HubError ? problem.retryInMs : undefined,
    log: engineLog && redact(engineLog),
  };
}

function nextStepAfter(problem: Problem): NextStep {
  if (problem instanceof Failure) return problem.next;
  // A token that has stopped working refuses every job alike.
  return problem.code.startsWith('token_') ? 'pause' : 'give-up';
}

/** The end of the newest log in a work folder, or nothing if no engine ran. */
export async function readEngineLog(workDir: string): Promise<string | undefined> {
  const names = (await readdir(workDir)).filter((name) => name.endsWith('.log'));
  const logs = await Promise.all(names.map(async (name) => ({ name, info: await stat(join(workDir, name)) })));
  const newest = logs.sort((a, b) => b.info.mtimeMs - a.info.mtimeMs)[0];
  if (!newest || newest.info.size === 0) return undefined;

  const start = Math.max(0, newest.info.size - TAIL_BYTES);
  const tail = stripVTControlCharacters(
    await text(createReadStream(join(workDir, newest.name), { start, end: start + TAIL_BYTES })),
  );
  // The cut line could hold the second half of a secret, which would no longer be recognised.
  return start === 0 ? tail : `[earlier lines left out]${tail.slice(tail.indexOf('\n'))}`;
}
