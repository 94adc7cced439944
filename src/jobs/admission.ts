import { charge } from '../exp/ledger.js';
import { standingOf } from '../formats/recipe-rules.js';
import { isSameSource } from '../model/identity.js';
import { type Plan, type PlannedVariant, itemsOf } from '../pipeline/plan.js';
import {
  type Channel,
  type Job,
  type QuantizeJob,
  type RefreshJob,
  type Variant,
  type Trial,
  isNumbered,
  variantsOf,
} from '../store/job.js';
import type { QueueState } from '../store/schemas.js';
import { notPublicYet } from '../publishing/placement.js';
import { Refusal } from '../support/errors.js';
import { plural, sum } from '../support/format.js';
import type { Settings } from '../support/settings.js';
import { refuseBlocked } from './blocks.js';
import { isUpkeep, rulesOf } from './kinds.js';
import { refuseKnownFailures } from './known-failures.js';
import { newJob } from './new-job.js';
import { inOrder, nextTurn } from './queue-order.js';
import { awaitsApproval, isOpen } from './transitions.js';

export interface Submission {
  plan: Plan;
  memberId: string;
  channel?: Channel;
  /** An admin's own job needs no approval. */
  isAdmin?: boolean;
  isFree?: boolean;
  byWatch?: boolean;
}

export interface Admission {
  /** Absent when there was nothing left to make. */
  job?: Job;
  /** Variants that another job already has. The member now watches those jobs. */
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
  const { memberId } = submission;
  refuseBlocked(state, { ...submission.plan, memberId });
  refuseWhileUnlisted(state, submission.plan);
  const { plan, joined } = joinOthers(state, submission);
  if ('variants' in plan && plan.variants.every(({ result }) => result)) return { joined };

  const expPerVariant = submission.isFree ? 0 : terms.EXP_PER_VARIANT;
  const job = newJob(state, plan, { ...submission, jobId: terms.jobId, expPerVariant });
  if (job.kind === 'trial') refuseTooManyTrials(state, job, terms);
  else if (job.kind === 'refresh') {
    // It converts nothing, so an admin may try again once the cause is gone.
    if (!submission.isAdmin) refuseKnownFailures(job, terms.history);
  } else {
    refuseKnownFailures(job, terms.history);
    if (!submission.isAdmin && !isUpkeep(job)) refuseTooManyJobs(state, job, terms);
    refuseUnaffordable(sum(itemsOf(job).map(({ price }) => price)), terms);
    const reason = submission.isAdmin ? undefined : whyApprove(job, terms);
    if (reason !== undefined) job.approval = { reason };
  }
  state.jobs.push(job);
  for (const item of itemsOf(job)) charge(state.ledger, job, item);
  return { job, joined };
}

/** A public variant would take the repo that an admin's private ones are on their way to. */
function refuseWhileUnlisted(state: QueueState, plan: Plan): void {
  if (plan.kind !== 'quantize' || plan.source.private || plan.remakes) return;
  const repos = inOrder(state.jobs)
    .filter(({ source }) => source.unlisted)
    .flatMap((job) =>
      variantsOf(job)
        .filter(isOpen)
        .map(({ repo }) => repo),
    );
  const wanted = plan.variants.find(({ repo, result }) => !result && repos.includes(repo));
  if (wanted) throw notPublicYet(wanted.repo);
}

/** Takes the variants that other jobs have out of the plan, and has the member watch those jobs. */
function joinOthers(
  state: QueueState,
  { plan, memberId, isAdmin, byWatch }: Submission,
): Pick<Admission, 'joined'> & { plan: Plan } {
  if (!('variants' in plan)) return { plan, joined: [] };
  const makers = plan.variants.map((variant) => (variant.result ? undefined : jobMaking(state, plan, variant)));
  const joined = plan.variants.flatMap(({ recipe: { label } }, at) =>
    makers[at] ? [{ label, jobId: makers[at].id }] : [],
  );
  for (const maker of new Set(makers.filter((it) => it !== undefined))) {
    if (![maker.memberId, ...maker.watcherIds].includes(memberId)) maker.watcherIds.push(memberId);

    // An admin who orders all that a job waits to make has approved of it.
    const isWholeJob = makers.filter((it) => it === maker).length === maker.variants.filter(isOpen).length;
    if (isAdmin && isWholeJob && maker.approval && awaitsApproval(maker)) maker.approval.by = memberId;
    if (isWholeJob && maker.byWatch && !byWatch)
      Object.assign(maker, { byWatch: undefined, turn: nextTurn(state.jobs, memberId) });
  }
  return { plan: { ...plan, variants: plan.variants.filter((_, at) => !makers[at]) }, joined };
}

/** The open job that will publish this variant or a better one. What is renewed in a repo has to be renewed there. */
export function jobMaking(
  state: QueueState,
  plan: Plan,
  { recipe, repo }: PlannedVariant,
): QuantizeJob | RefreshJob | undefined {
  const isRenewal = plan.kind === 'refresh' || (plan.kind === 'quantize' && plan.remakes);
  const serves = (it: Variant): boolean =>
    isOpen(it) && standingOf(it, recipe) === 'serves' && (!isRenewal || it.repo === repo);
  return state.jobs
    .filter((job) => 'variants' in job)
    .filter((job) => job.kind === plan.kind && job.cancelledBy === undefined)
    .filter(({ source }) => isSameSource(source, plan.source) && source.unlisted === plan.source.unlisted)
    .find((job) => job.variants.some(serves));
}

function refuseTooManyJobs(
  state: QueueState,
  { memberId }: Job,
  { MAX_OPEN_JOBS_PER_MEMBER: limit }: AdmissionTerms,
): void {
  const open = inOrder(state.jobs).filter(
    (job) => job.memberId === memberId && isNumbered(job) && !isUpkeep(job),
  ).length;
  if (limit === 0 || open < limit) return;
  const advice = 'Wait for one to finish, or /cancel one.';
  throw new Refusal('too_many_jobs', `You have ${plural(open, 'open job')}, which is the limit.`, { advice });
}

/** A trial is free, so a member has one at a time, and only so many for each job. */
function refuseTooManyTrials(
  state: QueueState,
  { memberId, of }: Trial,
  { history, TRY_MAX_TURNS }: AdmissionTerms,
): void {
  const own = [...history, ...state.jobs].filter((it) => it.kind === 'trial').filter((it) => it.memberId === memberId);
  if (inOrder(state.jobs).some((job) => job.kind === 'trial' && job.memberId === memberId)) {
    const advice = 'Ask again once it is answered.';
    throw new Refusal('too_many_jobs', 'Your last message or test is still waiting.', { advice });
  }
  if (new Set(own.filter((it) => it.of === of).map(({ id }) => id)).size < TRY_MAX_TURNS) return;
  const message = `Each member has ${plural(TRY_MAX_TURNS, 'turn')} with a job's quants, and you have none left.`;
  throw new Refusal('too_many_turns', message, { advice: 'To go on, run the quant on your own machine.' });
}

function refuseUnaffordable(price: number, { balance, spentToday, EXP_DAILY_SPEND_CAP: cap }: AdmissionTerms): void {
  if (price === 0) return;
  if (price > balance) {
    const advice = 'Chat to earn more, or ask for fewer variants.';
    throw new Refusal('not_enough_exp', `This costs ${price} EXP and you have ${balance}.`, { advice });
  }
  if (cap > 0 && price > cap - spentToday) {
    const left = `you can spend ${Math.max(0, cap - spentToday)} more today, of ${cap} a day`;
    const advice = price > cap ? 'Ask for less.' : 'Ask for less, or wait until midnight UTC.';
    throw new Refusal('daily_spend_cap', `This costs ${price} EXP and ${left}.`, { advice });
  }
}

function whyApprove(job: Job, { APPROVE_ABOVE_BILLIONS: limit }: AdmissionSettings): string | undefined {
  const { gated, parameters } = job.source;
  if (gated && rulesOf(job).publishes) return 'The model is gated, and its quants would be public.';
  return limit > 0 && parameters > limit * 1e9 ? `The model has over ${limit} billion parameters.` : undefined;
}
