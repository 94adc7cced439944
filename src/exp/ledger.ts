import type { Entry, Job, Variant } from '../store/schemas.js';

export function charge(ledger: Entry[], job: Job, variant: Variant): void {
  addEntry(ledger, 'charge', job, variant);
}

export function refund(ledger: Entry[], job: Job, variant: Variant): void {
  addEntry(ledger, 'refund', job, variant);
}

export function isRefunded(variant: Variant): boolean {
  return variant.status === 'failed' || (variant.status === 'cancelled' && !variant.forfeited);
}

function addEntry(ledger: Entry[], kind: 'charge' | 'refund', job: Job, { recipe: { label }, price }: Variant): void {
  const id = `${kind}:${job.id}:${label}`;
  if (price === 0 || ledger.some((entry) => entry.id === id)) return;
  const amount = kind === 'charge' ? -price : price;
  ledger.push({ id, kind, memberId: job.memberId, amount, at: Date.now(), jobId: job.id, label });
}
