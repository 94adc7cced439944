import type { Source } from '../model/source.js';
import { commitIn, plainIdOf, splitBranch } from '../publishing/repo-names.js';
import type { Published } from '../publishing/takedowns.js';
import type { StoredPublication } from '../store/publications.js';
import type { QueueState } from '../store/schemas.js';
import type { Store } from '../store/store.js';

/** What our jobs have published of a source, and what must therefore still be there. A lifted takedown is left out. */
export function publishedOf(source: Source, store: Store): Published[] {
  const { lifted = {}, liftedAt = {} } = store.state;
  const all = store.publicationsOf(source);
  const lastIn = new Map(all.toSorted((a, b) => a.jobId - b.jobId).map((it) => [it.repo, it]));
  // Once a later version has gone elsewhere, or the plain repo has caught up, the operator is free to retire a repo.
  const following = [...lastIn.values()].filter(({ pinned }) => !pinned);
  const isSuperseded = (last: StoredPublication): boolean =>
    following.includes(last) &&
    following.some(
      (it) => it.jobId > last.jobId && plainIdOf(it) === plainIdOf(last) && commitIn(it) !== commitIn(last),
    );
  const superseded = new Set([...lastIn.values()].filter(isSuperseded).map(({ repo }) => repo));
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
