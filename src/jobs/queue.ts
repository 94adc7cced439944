import { EventEmitter } from 'node:events';
import type { Accounts } from '../exp/accounts.js';
import type { Outcome, VariantEvent } from '../pipeline/order.js';
import type { Display, Job, QueueState } from '../store/schemas.js';
import type { Store } from '../store/store.js';
import { Refusal } from '../support/errors.js';
import type { Settings } from '../support/settings.js';
import { Activity } from './activity.js';
import { type Admission, type Submission, admit, readmit } from './admission.js';
import { inOrder } from './queue-order.js';
import { cancel, isRetriable } from './transitions.js';

interface QueueEvents {
  change: [];
  progress: [jobId: number];
  /** What a run reported, wherever it runs. `key` names its variant. */
  runEvent: [key: string, event: VariantEvent];
  runEnded: [key: string, outcome: Outcome];
  /** Something that the admins must act on. */
  alert: [message: string, onTold?: () => Promise<void>];
}

export interface Actor {
  id: string;
  isAdmin: boolean;
}

/** Each change to the queue is saved first, then announced. */
export class JobQueue extends EventEmitter<QueueEvents> {
  readonly activity = new Activity();

  constructor(
    private readonly store: Store,
    private readonly accounts: Accounts,
    private readonly settings: Pick<Settings, 'EXP_PER_VARIANT' | 'MAX_OPEN_JOBS_PER_MEMBER'>,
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

  /** Lists the work folders that workers must keep. */
  workKeys(): { openWorkKeys: string[]; retriableWorkKeys: string[] } {
    const latest = new Map(this.store.recentJobs().map((job) => [job.workKey, job]));
    return {
      openWorkKeys: this.open().map((job) => job.workKey),
      retriableWorkKeys: [...latest.values()].filter(isRetriable).map((job) => job.workKey),
    };
  }

  submit(submission: Submission): Promise<Admission> {
    return this.change(async (state) => {
      const balance = await this.accounts.savedBalanceOf(submission.memberId);
      return admit(state, submission, { ...this.settings, balance, jobId: this.nextJobId() });
    });
  }

  retry(jobId: number, options?: { release: boolean }): Promise<Job> {
    return this.change(async (state) => {
      const [old] = await this.store.readJobs([jobId]);
      if (!old) throw noSuchJob(jobId);
      return readmit(state, old, this.nextJobId(), options);
    });
  }

  cancel(jobId: number, actor: Actor): Promise<Job> {
    return this.changeOpenJob(jobId, (job, state) => {
      if (!actor.isAdmin && actor.id !== job.memberId) {
        throw new Refusal('not_your_job', `Job ${jobId} is someone else's. Only they or an admin can cancel it.`);
      }
      cancel(state, job, actor.id, ({ recipe }) => this.activity.of(jobId, recipe.label)?.stage === 'quantize');
    });
  }

  bump(jobId: number): Promise<Job> {
    return this.changeOpenJob(jobId, (job, state) => {
      if (job.startedAt !== undefined) throw new Refusal('already_started', `Job ${jobId} has already started.`);
      job.bumpedAt = Math.max(Date.now(), ...state.jobs.map((it) => (it.bumpedAt ?? 0) + 1));
    });
  }

  /** Returns whether the state changed. */
  setPause(pause: QueueState['pause']): Promise<boolean> {
    return this.change((state) => {
      const changes = (state.pause === null) !== (pause === null);
      if (changes) state.pause = pause;
      return changes;
    });
  }

  async setDisplay(jobId: number, display: Display): Promise<void> {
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

  private changeOpenJob(jobId: number, transition: (job: Job, state: QueueState) => void): Promise<Job> {
    return this.change((state) => {
      const job = inOrder(state.jobs).find((it) => it.id === jobId);
      if (!job && (jobId < 1 || jobId >= this.nextJobId())) throw noSuchJob(jobId);
      if (!job) throw new Refusal('job_finished', `Job ${jobId} has already finished.`);
      transition(job, state);
      return job;
    });
  }

  private nextJobId(): number {
    return Math.max(this.store.archive.lastJobId, ...this.state.jobs.map((job) => job.id)) + 1;
  }
}

function noSuchJob(jobId: number): Refusal {
  return new Refusal('no_such_job', `There is no job ${jobId}. /queue lists the open ones.`);
}
