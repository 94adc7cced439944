import type { Store } from '../store/store.js';
import { earnedIn } from './accounts.js';

export interface Standing {
  memberId: string;
  score: number;
  /** Equal scores share a rank. */
  rank: number;
}

/** Ranks those with a score above zero. Only numbers are sorted, which stays quick with a hundred thousand members. */
export class Leaderboard {
  private readonly ascending: Float64Array;

  constructor(private readonly scores: { memberId: string; score: number }[]) {
    this.ascending = new Float64Array(scores.map((it) => it.score)).sort();
  }

  get size(): number {
    return this.scores.length;
  }

  standingOf(memberId: string): Standing | undefined {
    const found = this.scores.find((it) => it.memberId === memberId);
    return found && { ...found, rank: this.rankOf(found.score) };
  }

  slice(start: number, count: number): Standing[] {
    const lowest = this.ascending[Math.max(0, this.size - start - count)] ?? 0;
    const above = this.scores.filter((it) => it.score > lowest).sort((a, b) => b.score - a.score);
    return [...above, ...this.scores.filter((it) => it.score === lowest)]
      .slice(start, start + count)
      .map((it) => ({ ...it, rank: this.rankOf(it.score) }));
  }

  private rankOf(score: number): number {
    return this.size - this.ascending.lastIndexOf(score);
  }
}

export const RANKINGS = ['exp', 'quants'] as const;
export type Ranking = (typeof RANKINGS)[number];

export function leaderboardOf(store: Store, by: Ranking): Leaderboard {
  return by === 'exp' ? byExpEarned(store) : byQuantsPublished(store);
}

function byQuantsPublished(store: Store): Leaderboard {
  const published = new Map<string, Set<string>>();
  for (const { memberId, variants } of store.allJobs()) {
    for (const { status, result } of variants) {
      // By location, so that a job retried twice does not count a quant twice.
      if (status === 'published' && result)
        published.set(memberId, (published.get(memberId) ?? new Set<string>()).add(result.location));
    }
  }
  return new Leaderboard([...published].map(([memberId, { size }]) => ({ memberId, score: size })));
}

export function byExpEarned(store: Store): Leaderboard {
  const granted = new Map<string, number>();
  for (const entry of store.allEntries()) {
    if (earnedIn(entry) !== 0) granted.set(entry.memberId, (granted.get(entry.memberId) ?? 0) + earnedIn(entry));
  }
  const scores = [];
  for (const { id, chatExp } of store.members.all()) {
    const score = chatExp + (granted.get(id) ?? 0);
    if (score > 0) scores.push({ memberId: id, score });
  }
  return new Leaderboard(scores);
}
