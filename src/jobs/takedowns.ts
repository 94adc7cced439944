import type { Source } from '../model/source.js';
import { isLaterVersionOf, splitBranch } from '../publishing/repo-names.js';
import type { Published } from '../publishing/takedowns.js';
import type { QueueState } from '../store/schemas.js';
import type { Store } from '../store/store.js';

/** What our jobs have published of a source, and what must therefore still be there. A lifted takedown is left out. */
export function publishedOf(source: Source, store: Store): Published[] {
  const { lifted = {}, liftedAt = {} } = store.state;
  const all = store.publicationsOf(source);
  const lastJobIn = new Map(all.toSorted((a, b) => a.jobId - b.jobId).map(({ repo, jobId }) => [repo, jobId]));
  // A later version went elsewhere, so the operator is free to retire this repo.
  const isSuperseded = (repo: string): boolean =>
    all.some((it) => !it.pinned && isLaterVersionOf(it.repo, repo) && it.jobId > (lastJobIn.get(repo) ?? 0));
  const superseded = new Set([...lastJobIn.keys()].filter(isSuperseded));
  return (
    all
      // A job that was open when the takedown was lifted may have published since.
      .filter(
        ({ jobId, repo, at = 0 }) => jobId > (lifted[keyOf(repo)] ?? 0) || at > (liftedAt[keyOf(repo)] ?? Infinity),
      )
      .filter(({ repo }) => !superseded.has(repo))
      .map(({ repo, format, label }) => ({ repo, format, label }))
  );
}

/** Forgets what was published in a repo so far, so that it may be made again. */
export function liftTakedown(state: QueueState, repo: string, lastJobId: number): void {
  state.lifted = { ...state.lifted, [keyOf(repo)]: lastJobId };
  state.liftedAt = { ...state.liftedAt, [keyOf(repo)]: Date.now() };
}

function keyOf(repo: string): string {
  return splitBranch(repo).repo.toLowerCase();
}
