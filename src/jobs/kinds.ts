import { measuringPriceOf, pricesOf } from '../exp/prices.js';
import type { Plan } from '../pipeline/plan.js';
import type { Job } from '../store/job.js';

/** What differs between the kinds of job. */
interface KindRules<P extends Plan> {
  /** The price of each of its items. */
  pricesOf(plan: P, expPerVariant: number): number[];
  /** Someone is waiting for its answer, so it may go ahead of paid work, and has limits of its own. */
  isInteractive: boolean;
  /** It makes new quants public, so a gated source needs approval. */
  publishes: boolean;
  /** The files of a failed item are kept for a retry. */
  keepsFailedWork: boolean;
}

const KINDS: { [P in Plan as P['kind']]: KindRules<P> } = {
  quantize: {
    pricesOf: ({ variants, source }, expPerVariant) => pricesOf(variants, source.parameters, expPerVariant),
    ...{ isInteractive: false, publishes: true, keepsFailedWork: true },
  },
  refresh: {
    pricesOf: ({ variants }) => variants.map(() => 0),
    ...{ isInteractive: false, publishes: false, keepsFailedWork: false },
  },
  compare: {
    pricesOf: ({ errands, source }, expPerVariant) =>
      errands.map(() => measuringPriceOf(source.parameters, expPerVariant)),
    ...{ isInteractive: false, publishes: false, keepsFailedWork: false },
  },
  trial: {
    pricesOf: ({ errands }) => errands.map(() => 0),
    ...{ isInteractive: true, publishes: false, keepsFailedWork: false },
  },
};

export function rulesOf({ kind }: Pick<Plan, 'kind'>): KindRules<Plan> {
  return KINDS[kind];
}

/** Work that the operator's side began. It takes none of its member's turns, and counts towards none of their limits. */
export function isUpkeep(job: Job): boolean {
  return job.kind === 'refresh' || job.byWatch === true || (job.kind === 'quantize' && job.remakes === true);
}
