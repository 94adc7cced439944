import { Failure, Interruption, toProblem } from '../support/errors.js';
import { readEngineLog } from './engine-log.js';
import type { Work } from './stages/stage.js';
import { findVerified } from './verified-variant.js';
import { type Outcome, WITHHELD } from './order.js';

/** Turns whatever stopped a variant into its outcome. */
export async function failureOutcome(error: unknown, { order, run, folders, parts }: Work): Promise<Outcome> {
  const { redact, log } = parts;
  if (run.signal.reason instanceof Interruption) return { status: 'interrupted', kind: run.signal.reason.kind };
  const problem = toProblem(error);
  log.warn(`${order.source.id} ${order.recipe.label} failed: ${problem.message}`, { error: problem.cause });
  const isMade = await findVerified(folders).then(Boolean, () => false);
  const engineLog = isMade ? undefined : await readEngineLog(folders.workDir).catch(() => undefined);
  // A token that has stopped working refuses every job alike.
  const otherwise = problem.code.startsWith('token_') ? 'pause' : 'give-up';
  const next = problem instanceof Failure ? problem.next : otherwise;
  const kept =
    isMade && next !== 'pause' && problem.code !== WITHHELD
      ? ' The finished quant is kept: /retry, or the same command, publishes it.'
      : '';
  return {
    status: 'failed',
    code: problem.code,
    message: redact(problem.message) + kept,
    next,
    isMade,
    log: engineLog && redact(engineLog),
  };
}
