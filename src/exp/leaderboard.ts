import type { Column } from '../store/members.js';
import type { Store } from '../store/store.js';
import { earnedIn } from './accounts.js';

export interface RankedMember {
  memberId: string;
  score: number;
  /** Equal scores share a rank. */
  rank: number;
}

/** Ranks members with a score above zero. Only the top is sorted, as there may be a hundred thousand. */
export class Leaderboard {
  readonly size: number;

  constructor(private readonly scores: Column) {
    this.size = this.countAbove(0);
  }

  find(memberId: string): RankedMember | undefined {
    const score = this.scores.values[this.scores.indexOf(memberId) ?? -1] ?? 0;
    return score > 0 ? { memberId, score, rank: this.countAbove(score) + 1 } : undefined;
  }

  slice(start: number, count: number): RankedMember[] {
    const top = this.top(start + count);
    return top.slice(start).map((it) => ({ ...it, rank: top.findIndex(({ score }) => score === it.score) + 1 }));
  }

  private top(count: number): Omit<RankedMember, 'rank'>[] {
    const best: Omit<RankedMember, 'rank'>[] = [];
    let toBeat = 0;
    const trim = (): void => {
      best.sort((a, b) => b.score - a.score).splice(count);
      toBeat = best[count - 1]?.score ?? 0;
    };
    this.scores.values.forEach((score, index) => {
      if (score > toBeat && best.push({ memberId: this.scores.idAt(index) ?? '', score }) >= 2 * count) trim();
    });
    trim();
    return best;
  }

  private countAbove(floor: number): number {
    return this.scores.values.reduce((count, score) => (score > floor ? count + 1 : count), 0);
  }
}

export const RANKINGS = ['exp', 'quants'] as const;
export type Ranking = (typeof RANKINGS)[number];

export function leaderboardOf(store: Store, by: Ranking): Leaderboard {
  return by === 'exp' ? byExpEarned(store) : byQuantsPublished(store);
}

function byQuantsPublished(store: Store): Leaderboard {
  const counts = store.quantCounts();
  const ids = [...counts.keys()];
  return new Leaderboard({
    values: [...counts.values()],
    idAt: (index) => ids[index],
    indexOf: (id) => ids.indexOf(id),
  });
}

export function byExpEarned(store: Store): Leaderboard {
  const scores = store.members.chatExpColumn();
  for (const grant of store.grants()) {
    const index = scores.indexOf(grant.memberId);
    if (index !== undefined) scores.values[index] = (scores.values[index] ?? 0) + earnedIn(grant);
  }
  return new Leaderboard(scores);
}
