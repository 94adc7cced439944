import { itemsOf, labelOf } from '../pipeline/plan.js';
import type { Job, JobId } from '../store/job.js';
import type { Entry } from '../store/schemas.js';
import type { Store } from '../store/store.js';
import { sum } from '../support/format.js';
import { Accounts } from './accounts.js';
import { isRefunded } from './ledger.js';

export interface Audit {
  jobCount: number;
  problems: string[];
  members: Record<string, { balance: number; earned: number }>;
}

/** Checks that the ledger holds exactly the charges and refunds that the jobs call for. */
export async function audit(store: Store): Promise<Audit> {
  const entries = store.allEntries();
  const byJob = new Map<JobId, Entry[]>();
  for (const entry of entries) {
    if (entry.kind !== 'grant') byJob.set(entry.jobId, [...(byJob.get(entry.jobId) ?? []), entry]);
  }
  const jobs = await store.readJobs();
  const problems = jobs.flatMap((job) => problemsOf(job, byJob.get(job.id) ?? []));
  for (const { id } of jobs) byJob.delete(id);
  for (const id of byJob.keys()) problems.push(`The ledger has entries for job ${id}, which does not exist.`);

  const accounts = new Accounts(store, 0);
  const members: Audit['members'] = {};
  for (const id of new Set([...[...store.members.all()].map((it) => it.id), ...entries.map((it) => it.memberId)])) {
    const balance = accounts.balanceOf(id);
    members[id] = { balance, earned: accounts.earnedBy(id) };
    if (balance < 0) problems.push(`Member ${id} has a balance of ${balance}.`);
  }
  return { jobCount: jobs.length, problems, members };
}

function problemsOf(job: Job, entries: Entry[]): string[] {
  const problems = [];
  for (const item of itemsOf(job)) {
    const label = labelOf(item);
    const due = { charge: item.price, refund: isRefunded(item) ? item.price : 0 };
    for (const kind of ['charge', 'refund'] as const) {
      const matching = entries.filter((it) => it.kind === kind && it.label === label && it.memberId === job.memberId);
      const found = sum(matching.map((it) => (kind === 'charge' ? -it.amount : it.amount)));
      if (found !== due[kind]) {
        problems.push(`Job ${job.id}, ${label} (${item.status}): its ${kind} is ${found} and should be ${due[kind]}.`);
      }
    }
  }
  const labels = itemsOf(job).map(labelOf);
  for (const entry of entries) {
    if (entry.kind !== 'grant' && (!labels.includes(entry.label) || entry.memberId !== job.memberId)) {
      problems.push(`Entry ${entry.id} matches no variant and member of job ${job.id}.`);
    }
  }
  return problems;
}
