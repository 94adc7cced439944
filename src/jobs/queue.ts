import { EventEmitter, once } from 'node:events';
import type { Accounts } from '../exp/accounts.js';
import type { Source } from '../model/source.js';
import type { Outcome, VariantEvent } from '../pipeline/order.js';
import { stageNamed } from '../pipeline/pipeline.js';
import { labelOf } from '../pipeline/plan.js';
import type { Published } from '../publishing/takedowns.js';
import { type Display, type Item, type Job, type JobId, isNumbered, nameOfJob, titleOfJob } from '../store/job.js';
import type { QueueState } from '../store/schemas.js';
import type { Store } from '../store/store.js';
import { Refusal } from '../support/errors.js';
import { sum } from '../support/format.js';
import { nextChange } from '../support/quiet-hours.js';
import type { Settings } from '../support/settings.js';
import { Activity } from './activity.js';
import { type Admission, type AdmissionSettings, type AdmissionTerms, type Submission, admit } from './admission.js';
import { inOrder } from './queue-order.js';
import { readmit } from './readmission.js';
import { type Standstill, standstillOf } from './standstill.js';
import { publishedOf } from './takedowns.js';
import { awaitsApproval, cancel, forfeitsOf, isRetriable } from './transitions.js';

interface QueueEvents {
  change: [];
  progress: [jobId: JobId];
  /** What a run reported, wherever it runs. `key` names its variant. */
  runEvent: [key: string, event: VariantEvent];
  runEnded: [key: string, outcome: Outcome];
  /** Something that the admins must act on. */
  alert: [message: string, onTold?: () => Promise<void>];
}

/** Each change to the queue is saved first, then announced. */
export class JobQueue extends EventEmitter<QueueEvents> {
  readonly activity = new Activity();

  constructor(
    private readonly store: Store,
    private readonly accounts: Accounts,
    private readonly settings: AdmissionSettings & Pick<Settings, 'QUIET_HOURS'>,
  ) {
    super();
    // Every command that waits for its job's thread listens for a moment.
    this.setMaxListeners(0);
  }

  get state(): Readonly<QueueState> {
    return this.store.state;
  }

  /** The unfinished jobs, in queue order. */
  open(): Job[] {
    return inOrder(this.state.jobs);
  }

  standstill(state = this.state): Standstill | undefined {
    return standstillOf(state, this.settings.QUIET_HOURS);
  }

  /** When a standstill next begins or ends by itself. */
  nextStandstillChange(): number | undefined {
    const [{ hold }, { QUIET_HOURS }, now] = [this.state, this.settings, Date.now()];
    if (hold && hold.until > now) return hold.until;
    return QUIET_HOURS && nextChange(QUIET_HOURS, now);
  }

  /** Lists the work folders that workers must keep. */
  workKeys(): { openWorkKeys: string[]; retriableWorkKeys: string[] } {
    const latest = new Map(this.store.recentJobs().map((job) => [job.workKey, job]));
    return {
      openWorkKeys: this.open().map((job) => job.workKey),
      retriableWorkKeys: [...latest.values()].filter(isRetriable).map((job) => job.workKey),
    };
  }

  /** Resolves once the condition holds, or the time is up. */
  async until(holds: () => boolean, timeoutMs: number): Promise<void> {
    const signal = AbortSignal.timeout(timeoutMs);
    while (!holds() && !signal.aborted) await once(this, 'change', { signal }).catch(() => undefined);
  }

  publishedOf(source: Source): Published[] {
    return publishedOf(source, this.store);
  }

  async submit(submission: Submission): Promise<Admission> {
    const history = await this.store.jobsFor(submission.plan.source.id);
    return this.change(async (state) => {
      const balance = await this.accounts.savedBalanceOf(submission.memberId);
      return admit(state, submission, { ...this.termsFor(submission, history), balance });
    });
  }

  /** Gives or throws what submitting would, and changes nothing. */
  async checkAdmission(submission: Submission): Promise<Admission> {
    const history = await this.store.jobsFor(submission.plan.source.id);
    return admit(structuredClone(this.state), submission, this.termsFor(submission, history));
  }

  approve(jobId: number, by: string): Promise<Job> {
    return this.decide(jobId, (job) => (job.approval &&= { ...job.approval, by }));
  }

  decline(jobId: number, by: string): Promise<Job> {
    return this.decide(jobId, (job, state) => cancel(state, job, by, () => false, 'It was not approved.'));
  }

  retry(jobId: number, options?: { release?: boolean }): Promise<Job> {
    return this.change(async (state) => {
      const [old] = await this.store.readJobs([jobId]);
      if (!old || !isNumbered(old)) throw noSuchJob(jobId);
      return readmit(state, old, this.nextJobId(), options);
    });
  }

  /** Leaves the job running if the cancel would forfeit more than `maxForfeit`. Either way, it gives the forfeit. */
  async cancel(
    jobId: JobId,
    by: string,
    { reason, maxForfeit = Infinity }: { reason?: string; maxForfeit?: number } = {},
  ): Promise<{ job: Job; forfeit: number }> {
    const isBeingMade = (item: Item): boolean =>
      stageNamed(this.activity.of(jobId, labelOf(item))?.stage)?.forfeits ?? false;
    let forfeit = 0;
    const job = await this.changeOpenJob(jobId, (job, state) => {
      if (job.cancelledBy !== undefined)
        throw new Refusal('already_cancelled', `${titleOfJob(jobId)} is already stopping.`);
      forfeit = sum(forfeitsOf(job, by, isBeingMade).map(({ price }) => price));
      if (forfeit <= maxForfeit) cancel(state, job, by, isBeingMade, reason);
    });
    return { job, forfeit };
  }

  bump(jobId: number): Promise<Job> {
    return this.changeOpenJob(jobId, (job, state) => {
      if (job.startedAt !== undefined) throw new Refusal('already_started', `Job ${jobId} has already started.`);
      job.bumpedAt = Math.max(Date.now(), ...state.jobs.map((it) => (it.bumpedAt ?? 0) + 1));
    });
  }

  /** Returns whether anything changed. Ending a pause ends a hold too. */
  setPause(pause: QueueState['pause']): Promise<boolean> {
    return this.change((state) => {
      const changes = pause ? !state.pause || (pause.now === true && !state.pause.now) : Boolean(standstillOf(state));
      if (changes) state.pause = pause && { ...pause, ...state.pause, now: pause.now };
      if (!pause) delete state.hold;
      return changes;
    });
  }

  async setDisplay(jobId: JobId, display: Display): Promise<void> {
    await this.change((state) => {
      const job = state.jobs.find((it) => it.id === jobId);
      if (job) Object.assign(job.display, display);
    });
  }

  /** A finished job stays in the queue's document until its result has been announced. */
  async archiveAnnounced(): Promise<void> {
    await this.store.archiveWhere((job) => job.display.announced === true);
    this.emit('change');
  }

  async change<T>(transition: (state: QueueState) => T | Promise<T>): Promise<T> {
    const result = await this.store.update(transition);
    this.emit('change');
    return result;
  }

  /** Refuses a job that has finished, or that never was. */
  openJob(jobId: JobId, state = this.state): Job {
    const job = inOrder(state.jobs).find((it) => it.id === jobId);
    if (job) return job;
    if (typeof jobId === 'number' && (jobId < 1 || jobId >= this.nextJobId())) throw noSuchJob(jobId);
    throw new Refusal('job_finished', `That comes too late, as ${nameOfJob(jobId)} has already finished.`);
  }

  private changeOpenJob(jobId: JobId, transition: (job: Job, state: QueueState) => void): Promise<Job> {
    return this.change((state) => {
      const job = this.openJob(jobId, state);
      transition(job, state);
      return job;
    });
  }

  private decide(jobId: number, decision: (job: Job, state: QueueState) => unknown): Promise<Job> {
    return this.changeOpenJob(jobId, (job, state) => {
      if (!awaitsApproval(job)) throw new Refusal('nothing_to_approve', `Job ${jobId} is not waiting for approval.`);
      decision(job, state);
    });
  }

  private termsFor({ memberId }: Submission, history: readonly Job[]): AdmissionTerms {
    const [balance, spentToday] = [this.accounts.balanceOf(memberId), this.accounts.spentToday(memberId)];
    return { ...this.settings, balance, spentToday, history, jobId: this.nextJobId() };
  }

  nextJobId(): number {
    const numbers = this.state.jobs.map(({ id }) => id).filter((id) => typeof id === 'number');
    return Math.max(this.store.archive.lastJobId, ...numbers) + 1;
  }
}

export function noSuchJob(jobId: JobId): Refusal {
  return new Refusal('no_such_job', `There is no job ${jobId}. /queue lists the open ones.`);
}
