import { itemsOf } from '../pipeline/plan.js';
import { DAY_MS } from '../support/time.js';
import type { Job } from './job.js';

/** A job on the bot's own machine has no worker. */
export interface Busy {
  dayStart: number;
  worker: string | undefined;
  ms: number;
}

/** How long each machine has had a job in hand, by UTC day. A job that several workers shared counts for each in part. */
export class BusyTime {
  private readonly byDay = new Map<number, Map<string | undefined, number>>();

  add(job: Job, now = Date.now()): void {
    const { startedAt, finishedAt = now } = job;
    if (startedAt === undefined) return;
    const workers = itemsOf(job).map(({ worker }) => worker);
    const sharing = workers.some(Boolean) ? workers.filter(Boolean) : [undefined];

    for (let day = startedAt - (startedAt % DAY_MS); day < finishedAt; day += DAY_MS) {
      const ms = Math.min(finishedAt, day + DAY_MS) - Math.max(startedAt, day);
      const totals = this.byDay.get(day) ?? new Map<string | undefined, number>();
      for (const worker of sharing) totals.set(worker, (totals.get(worker) ?? 0) + ms / sharing.length);
      this.byDay.set(day, totals);
    }
  }

  since(time: number): Busy[] {
    const days = [...this.byDay].filter(([dayStart]) => dayStart + DAY_MS > time);
    return days.flatMap(([dayStart, totals]) => [...totals].map(([worker, ms]) => ({ dayStart, worker, ms })));
  }
}
