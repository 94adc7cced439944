import { type Leaderboard, type Ranking, leaderboardOf } from '../exp/leaderboard.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';

export function showLeaderboard({ store }: Services, _actor: Actor, { by }: { by: Ranking }): Leaderboard {
  return leaderboardOf(store, by);
}
