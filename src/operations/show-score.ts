import { type Leaderboard, byExpEarned } from '../exp/leaderboard.js';
import type { Entry } from '../store/schemas.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';

export interface Score {
  memberId: string;
  balance: number;
  board: Leaderboard;
  entries: Entry[];
}

/** Anyone may see anyone's. */
export function showScore(
  { accounts, store }: Services,
  actor: Actor,
  { memberId = actor.id }: { memberId?: string },
): Score {
  return {
    memberId,
    balance: accounts.balanceOf(memberId),
    board: byExpEarned(store),
    entries: store.entriesOf(memberId),
  };
}
