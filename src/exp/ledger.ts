import { labelOf } from '../pipeline/plan.js';
import { type Item, type Job, isNumbered } from '../store/job.js';
import type { Entry } from '../store/schemas.js';

export function charge(ledger: Entry[], job: Job, item: Item): void {
  addEntry(ledger, 'charge', job, item);
}

export function refund(ledger: Entry[], job: Job, item: Item): void {
  addEntry(ledger, 'refund', job, item);
}

export function isRefunded(item: Item): boolean {
  return item.status === 'failed' || item.status === 'existing' || (item.status === 'cancelled' && !item.forfeited);
}

function addEntry(ledger: Entry[], kind: 'charge' | 'refund', job: Job, item: Item): void {
  const [label, { price }] = [labelOf(item), item];
  const id = `${kind}:${job.id}:${label}`;
  if (!isNumbered(job) || price === 0 || ledger.some((entry) => entry.id === id)) return;
  const amount = kind === 'charge' ? -price : price;
  ledger.push({ id, kind, memberId: job.memberId, amount, at: Date.now(), jobId: job.id, label });
}
