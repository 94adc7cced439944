import type { Job } from '../store/job.js';
import { isUpkeep } from './kinds.js';

/** Unfinished jobs as they will run: those under way, then the bumped (latest first), then members' by turn, then watches'. */
export function inOrder(jobs: readonly Job[]): Job[] {
  const started = (job: Job): number => job.startedAt ?? Number.MAX_SAFE_INTEGER;
  return jobs
    .filter((job) => job.finishedAt === undefined)
    .sort(
      (a, b) =>
        started(a) - started(b) ||
        (b.bumpedAt ?? 0) - (a.bumpedAt ?? 0) ||
        Number(a.byWatch ?? false) - Number(b.byWatch ?? false) ||
        a.turn - b.turn,
    );
}

/**
 * Members take turns. A member's jobs stand two apart, and a newcomer's goes one behind the front of the queue:
 * ahead of everyone's second job, yet always later than the front, so that no stream of newcomers starves anyone.
 */
export function nextTurn(jobs: readonly Job[], memberId: string): number {
  const open = inOrder(jobs).filter((job) => !job.byWatch);
  if (open.length === 0) return 0;
  const own = open.filter((job) => job.memberId === memberId && !isUpkeep(job)).map((job) => job.turn + 2);
  return Math.max(Math.min(...open.map((job) => job.turn)) + 1, ...own);
}

/** A refresh is short, and people download a broken file until it is done, so it shares the front's turn. */
export function frontTurn(jobs: readonly Job[]): number {
  const turns = inOrder(jobs).flatMap((job) => (job.byWatch ? [] : job.turn));
  return turns.length === 0 ? 0 : Math.min(...turns);
}
