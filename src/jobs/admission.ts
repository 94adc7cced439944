import { randomBytes } from 'node:crypto';
import { charge } from '../exp/ledger.js';
import { pricesOf } from '../exp/prices.js';
import { isSameRecipe } from '../formats/recipe-rules.js';
import { type Plan, type PlannedVariant, plannedVariantSchema } from '../pipeline/plan.js';
import type { Job, QueueState } from '../store/schemas.js';
import { Refusal } from '../support/errors.js';
import { plural, sum } from '../support/format.js';
import type { Settings } from '../support/settings.js';
import { inOrder, nextTurn } from './queue-order.js';
import { isOpen, isWithheld } from './transitions.js';

export interface Submission {
  plan: Plan;
  memberId: string;
  channel: Job['channel'];
}

export interface Admission {
  /** Absent when there was nothing left to make. */
  job?: Job;
  /** Variants that another job is already making. The member now watches those jobs. */
  joined: { label: string; jobId: number }[];
}

export interface AdmissionTerms extends Pick<Settings, 'EXP_PER_VARIANT' | 'MAX_OPEN_JOBS_PER_MEMBER'> {
  balance: number;
  jobId: number;
}

/** Adds the job and its charges to a draft of the queue's document, or refuses. */
export function admit(state: QueueState, submission: Submission, terms: AdmissionTerms): Admission {
  const { plan, memberId } = submission;
  const joined: Admission['joined'] = [];
  const own: PlannedVariant[] = [];
  for (const variant of plan.variants) {
    const maker = variant.result ? undefined : jobMaking(state, plan, variant);
    if (maker) {
      joined.push({ label: variant.recipe.label, jobId: maker.id });
      if (![maker.memberId, ...maker.watcherIds].includes(memberId)) maker.watcherIds.push(memberId);
    } else own.push(variant);
  }
  if (own.every((variant) => variant.result)) return { joined };

  const open = inOrder(state.jobs).filter((job) => job.memberId === memberId).length;
  if (terms.MAX_OPEN_JOBS_PER_MEMBER > 0 && open >= terms.MAX_OPEN_JOBS_PER_MEMBER) {
    const message = `You have ${plural(open, 'open job')}, which is the limit. Wait for one to finish, or /cancel one.`;
    throw new Refusal('too_many_jobs', message);
  }
  const job = newJob(state, terms.jobId, { ...submission, plan: { ...plan, variants: own } }, terms.EXP_PER_VARIANT);
  const price = sum(job.variants.map((variant) => variant.price));
  if (price > 0 && price > terms.balance) {
    const message = `This costs ${price} EXP and you have ${terms.balance}. Chat to earn more, or ask for fewer variants.`;
    throw new Refusal('not_enough_exp', message);
  }
  state.jobs.push(job);
  for (const variant of job.variants) charge(state.ledger, job, variant);
  return { job, joined };
}

/** A retry is a new job, free, for what the old one did not publish. It shares the old job's work folder. */
export function readmit(state: QueueState, old: Job, jobId: number, { release }: { release?: boolean } = {}): Job {
  if (old.finishedAt === undefined) throw new Refusal('job_not_finished', `Job ${old.id} has not finished yet.`);
  const variants = old.variants.filter((variant) => (release ? isWithheld(variant) : !variant.result));
  if (variants.length === 0) {
    const message = `Job ${old.id} ${release ? 'withheld none' : 'published all'} of its variants.`;
    throw new Refusal('nothing_to_retry', message);
  }
  const duplicate =
    inOrder(state.jobs).find((job) => job.workKey === old.workKey) ??
    variants.map((variant) => jobMaking(state, old, variant)).find(Boolean);
  if (duplicate) throw new Refusal('already_queued', `Job ${duplicate.id} is already making that.`);

  const job = newJob(state, jobId, { plan: { ...old, variants }, memberId: old.memberId, channel: old.channel }, 0);
  Object.assign(job, { workKey: old.workKey, retryOf: old.id, release, watcherIds: [...old.watcherIds] });
  for (const [index, variant] of job.variants.entries()) {
    variant.worker = variants[index]?.worker;
    variant.failedOn = variants[index]?.failedOn;
  }
  state.jobs.push(job);
  return job;
}

function jobMaking(state: QueueState, { source }: Pick<Plan, 'source'>, { recipe }: PlannedVariant): Job | undefined {
  return state.jobs.find(
    (job) =>
      job.cancelledBy === undefined &&
      job.source.id === source.id &&
      job.source.revision === source.revision &&
      job.variants.some((variant) => isOpen(variant) && isSameRecipe(variant.recipe, recipe)),
  );
}

function newJob(state: QueueState, id: number, { plan, memberId, channel }: Submission, expPerVariant: number): Job {
  const { source, category, prompt, mends, warnings } = plan;
  const prices = pricesOf(plan.variants, source.parameters, expPerVariant);
  return {
    id,
    // A new data folder starts again at id 1, so the random suffix keeps it from finding an old job's work.
    workKey: `job-${id}-${randomBytes(3).toString('hex')}`,
    memberId,
    watcherIds: [],
    channel,
    display: {},
    source,
    category,
    prompt,
    mends,
    warnings,
    variants: plan.variants.map((variant, index) => ({
      // Parsing drops the fields that a retry's variants bring from their old job.
      ...plannedVariantSchema.parse(variant),
      status: variant.result ? 'existing' : 'waiting',
      price: prices[index] ?? 0,
      tries: 0,
    })),
    turn: nextTurn(state.jobs, memberId),
    createdAt: Date.now(),
  };
}
