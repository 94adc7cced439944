import { onTestFinished } from 'vitest';
import { Accounts } from '../../src/exp/accounts.js';
import { JobQueue } from '../../src/jobs/queue.js';
import { Store } from '../../src/store/store.js';
import { planOf } from '../helpers/plans.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';

export const CHANNEL = { id: '1', takesThreads: true };
export const TERMS = { EXP_PER_VARIANT: 10, MAX_OPEN_JOBS_PER_MEMBER: 0, history: [] };
export const ADMIN = { id: 'admin', isAdmin: true };
export const PUBLISHED = { status: 'published', result: { repo: 'us/it', location: 'there', bytes: 1, warnings: [] } };

/** A queue on a real store, in which members begin with 100 EXP. */
export const jobIn = (store, id) => store.recentJobs().find((job) => job.id === id);

export async function openQueue(dir = scratchDir(), log = silentLog) {
  const store = await Store.open(dir, { log });
  onTestFinished(() => store.close());
  const accounts = new Accounts(store, 100);
  const queue = new JobQueue(store, accounts, TERMS);
  const submit = async (memberId, bpw) => (await queue.submit({ plan: planOf(bpw), memberId, channel: CHANNEL })).job;
  return { dir, store, accounts, queue, submit };
}
