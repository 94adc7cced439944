import { Failure, Interruption, toProblem } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { readEngineLog } from './engine-log.js';
import { findVerified } from './verified-variant.js';
import { type Order, type Outcome, type Run, WITHHELD } from './order.js';
import type { Workspace } from './workspace.js';

interface Parts {
  workspace: Workspace;
  redact: (text: string) => string;
  log: Log;
}

/** Turns whatever stopped a variant into its outcome. */
export async function failureOutcome(
  error: unknown,
  order: Order,
  { signal }: Run,
  { redact, log, workspace }: Parts,
): Promise<Outcome> {
  if (signal.reason instanceof Interruption) return { status: 'interrupted', kind: signal.reason.kind };
  const problem = toProblem(error);
  log.warn(`${order.source.id} ${order.recipe.label} failed: ${problem.message}`, { error: problem.cause });
  const folders = workspace.foldersOf(order);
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
