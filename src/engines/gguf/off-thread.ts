import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Failure, Refusal } from '../../support/errors.js';
import { packagePath } from '../../support/package.js';
import type { Chores, Reply } from './worker.js';

type Result<Chore extends keyof Chores> = Awaited<ReturnType<Chores[Chore]>>;

/** Runs one of `worker.ts`'s chores on a thread of its own, whose memory goes when it ends. */
export async function offThread<Chore extends keyof Chores>(
  chore: Chore,
  input: Parameters<Chores[Chore]>[0],
): Promise<Result<Chore>> {
  const worker = new Worker(packagePath('dist/engines/gguf/worker.js'), { workerData: { chore, input }, execArgv: [] });
  const [reply] = (await once(worker, 'message')) as [Reply<Result<Chore>>];
  if ('result' in reply) return reply.result;
  throw new (reply.refused ? Refusal : Failure)(reply.code, reply.message, { cause: reply.cause });
}
