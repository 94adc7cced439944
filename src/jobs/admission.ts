import { randomBytes } from 'node:crypto';
import { charge } from '../exp/ledger.js';
import { pricesOf } from '../exp/prices.js';
import { isSameRecipe } from '../formats/recipe-rules.js';
import { isSameSource } from '../model/identity.js';
import { isTry } from '../pipeline/errand.js';
import { type Plan, type PlannedVariant, planSchema, plannedVariantSchema } from '../pipeline/plan.js';
import type { Job, QueueState } from '../store/schemas.js';
import { Refusal } from '../support/errors.js';
import { plural, sum } from '../support/format.js';
import type { Settings } from '../support/settings.js';
import { refuseBlocked } from './blocks.js';
import { refuseKnownFailure } from './known-failures.js';
import { inOrder, nextTurn } from './queue-order.js';
import { isOpen, isWithheld } from './transitions.js';

export interface Submission {
  plan: Plan;
  memberId: string;
  channel: Job['channel'];
  /** An admin's own job needs no approval. */
  isAdmin?: boolean;
}

export interface Admission {
  /** Absent when there was nothing left to make. */
  job?: Job;
  /** Variants that another job is already making. The member now watches those jobs. */
  joined: { label: string; jobId: number }[];
}

export type AdmissionSettings = Pick<
  Settings,
  'EXP_PER_VARIANT' | 'MAX_OPEN_JOBS_PER_MEMBER' | 'EXP_DAILY_SPEND_CAP' | 'APPROVE_ABOVE_BILLIONS' | 'TRY_MAX_TURNS'
>;

export interface AdmissionTerms extends AdmissionSettings {
  balance: number;
  spentToday: number;
  jobId: number;
  /** The earlier jobs for the same model. */
  history: readonly Job[];
}

/** Adds the job and its charges to a draft of the queue's document, or refuses. */
export function admit(state: QueueState, submission: Submission, terms: AdmissionTerms): Admission {
  const { plan, memberId } = submission;
  refuseBlocked(state, { memberId, source: plan.source });
  if (isTry(plan)) return { job: admitTry(state, submission, terms), joined: [] };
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

  for (const variant of own) if (!variant.result) refuseKnownFailure(plan, variant, terms.history);
  const open = inOrder(state.jobs).filter((job) => job.memberId === memberId && !isTry(job)).length;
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
  const left = terms.EXP_DAILY_SPEND_CAP - terms.spentToday;
  if (terms.EXP_DAILY_SPEND_CAP > 0 && price > 0 && price > left) {
    const cap = `you can spend ${Math.max(0, left)} more today, of ${terms.EXP_DAILY_SPEND_CAP} a day`;
    const next = price > terms.EXP_DAILY_SPEND_CAP ? 'Ask for less.' : 'Ask for less, or wait until midnight UTC.';
    throw new Refusal('daily_spend_cap', `This costs ${price} EXP and ${cap}. ${next}`);
  }
  const reason = submission.isAdmin ? undefined : whyApprove(plan, terms);
  if (reason !== undefined) job.approval = { reason };
  state.jobs.push(job);
  for (const variant of job.variants) charge(state.ledger, job, variant);
  return { job, joined };
}

/** A try is free and goes first, so a member has one at a time, and only so many for each job. */
function admitTry(state: QueueState, submission: Submission, { history, jobId, TRY_MAX_TURNS }: AdmissionTerms): Job {
  const { plan, memberId } = submission;
  if (inOrder(state.jobs).some((job) => job.memberId === memberId && isTry(job)))
    throw new Refusal('too_many_jobs', 'Your last message or test is still waiting. Ask again once it is answered.');
  const triedJob = ({ purpose }: Plan): number | undefined => (purpose && 'of' in purpose ? purpose.of : undefined);
  const earlier = [...history, ...state.jobs].filter(
    (it) => it.memberId === memberId && triedJob(it) === triedJob(plan),
  );
  if (new Set(earlier.map(({ id }) => id)).size >= TRY_MAX_TURNS) {
    const message = `Each member has ${plural(TRY_MAX_TURNS, 'turn')} with a job's quants, and you have none left. To go on, run the quant on your own machine.`;
    throw new Refusal('too_many_turns', message);
  }
  const job = { ...newJob(state, jobId, submission, 0), display: { channelId: submission.channel.id } };
  state.jobs.push(job);
  return job;
}

function whyApprove(
  { source, purpose }: Plan,
  { APPROVE_ABOVE_BILLIONS: limit }: AdmissionSettings,
): string | undefined {
  if (source.gated && !purpose) return 'The model is gated, and its quants would be public.';
  return limit > 0 && source.parameters > limit * 1e9 ? `The model has over ${limit} billion parameters.` : undefined;
}

/** A retry is a new job, free, for what the old one did not publish. It shares the old job's work folder. */
export function readmit(state: QueueState, old: Job, jobId: number, { release }: { release?: boolean } = {}): Job {
  if (old.finishedAt === undefined) throw new Refusal('job_not_finished', `Job ${old.id} has not finished yet.`);
  const variants = old.variants.filter((variant) =>
    release ? isWithheld(variant) : !variant.result && !variant.findings,
  );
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

function jobMaking(
  state: QueueState,
  { source }: Pick<Plan, 'source'>,
  { recipe, errand }: PlannedVariant,
): Job | undefined {
  if (errand) return undefined;
  return state.jobs.find(
    (job) =>
      !job.purpose &&
      job.cancelledBy === undefined &&
      isSameSource(job.source, source) &&
      job.variants.some((variant) => isOpen(variant) && isSameRecipe(variant.recipe, recipe)),
  );
}

function newJob(state: QueueState, id: number, { plan, memberId, channel }: Submission, expPerVariant: number): Job {
  const prices = pricesOf(plan.variants, plan.source.parameters, expPerVariant);
  return {
    id,
    // A new data folder starts again at id 1, so the random suffix keeps it from finding an old job's work.
    workKey: `job-${id}-${randomBytes(3).toString('hex')}`,
    memberId,
    watcherIds: [],
    channel,
    display: {},
    // Parsing drops the fields that a retry brings from its old job.
    ...planSchema.parse({ ...plan, variants: [] }),
    variants: plan.variants.map((variant, index) => ({
      ...plannedVariantSchema.parse(variant),
      status: variant.result ? 'existing' : 'waiting',
      price: prices[index] ?? 0,
      tries: 0,
    })),
    turn: nextTurn(state.jobs, memberId),
    createdAt: Date.now(),
  };
}
