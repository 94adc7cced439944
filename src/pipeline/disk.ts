import PQueue from 'p-queue';
import { pauseFor } from '../support/backoff.js';
import { diskFull } from '../support/errors.js';
import { formatBytes, sum } from '../support/format.js';
import type { Progress } from '../support/progress.js';

/** Other programs free space too, and say nothing. */
const LOOK_AGAIN_MS = 1000;

export const WAITING_FOR_DISK: Progress = { fraction: 0, detail: 'waiting for disk space' };

export interface Step {
  /** What it has yet to write. Asked again and again, as this shrinks while it runs. */
  needs: () => Promise<number>;
  /** Steps with the same key write the same bytes, which count once. */
  key: string;
  /** What must be left over, so that the step after it can run too. */
  headroomBytes?: number;
  /** Tries to free this much. `isStuck` means that waiting will not help. */
  makeRoom: (bytes: number, isStuck: boolean) => Promise<void>;
  /** Nothing waits for it, so it waits for as long as it takes. */
  optional?: boolean;
  onWait?: () => void;
  signal: AbortSignal;
}

/** Reserves space for steps that run side by side. When there is not enough for all, they take turns. */
export class Disk {
  private readonly running = new Set<Step>();
  private readonly waiting = new Set<Step>();
  private readonly decisions = new PQueue({ concurrency: 1 });
  private variants = 0;
  private changed = new AbortController();

  constructor(private readonly freeBytes: () => Promise<number>) {}

  /** A variant under way gives its space back in the end, which makes waiting worthwhile. */
  async occupied<T>(work: () => Promise<T>): Promise<T> {
    this.variants++;
    try {
      return await work();
    } finally {
      this.variants--;
      this.wake();
    }
  }

  /** Waits until the step fits, and returns the function that gives its space back. */
  async reserve(step: Step): Promise<() => void> {
    const release = (): void => {
      this.running.delete(step);
      this.wake();
    };
    try {
      await this.admit(step).finally(() => this.waiting.delete(step));
      return release;
    } catch (error) {
      release();
      throw error;
    }
  }

  private async admit(step: Step): Promise<void> {
    const { signal } = step;
    // Twice, since a job has no variant under way in the moment between two of them.
    for (let timesStuck = 0; ;) {
      const changed = this.changed.signal;
      // One at a time, or a step could be refused the room that another is still making.
      const { shortBytes, isStuck } = await this.decisions.add(() => this.claim(step), { signal });
      if (shortBytes <= 0) return;
      timesStuck = isStuck ? timesStuck + 1 : 0;
      if (timesStuck > 1) throw diskFull(`The disk is about ${formatBytes(shortBytes)} short for the next step.`);
      step.onWait?.();
      await pauseFor(LOOK_AGAIN_MS, AbortSignal.any([signal, changed]));
    }
  }

  /** Takes the space if it is there or can be made. */
  private async claim(step: Step): Promise<{ shortBytes: number; isStuck: boolean }> {
    let shortBytes = await this.shortfall(step);
    step.signal.throwIfAborted();
    if (shortBytes > 0 && !step.optional) this.waiting.add(step);
    const isStuck = this.waiting.has(step) && this.waiting.size >= this.variants;
    if (shortBytes > 0) {
      await step.makeRoom(shortBytes, isStuck);
      shortBytes = await this.shortfall(step);
    }
    if (shortBytes <= 0 && !step.signal.aborted) this.running.add(step);
    return { shortBytes, isStuck };
  }

  private async shortfall(step: Step): Promise<number> {
    const distinct = new Map([step, ...this.running].map((it) => [it.key, it]));
    // Needs first: a byte written in between then counts twice rather than not at all.
    const needed = sum(await Promise.all([...distinct.values()].map((it) => it.needs())));
    return needed + (step.headroomBytes ?? 0) - (await this.freeBytes());
  }

  private wake(): void {
    this.changed.abort();
    this.changed = new AbortController();
  }
}
