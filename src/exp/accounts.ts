import type { Entry } from '../store/schemas.js';
import type { Store } from '../store/store.js';
import { Refusal } from '../support/errors.js';
import { sum } from '../support/format.js';
import { DAY_MS } from '../support/time.js';

/** Far above any honest balance, and far below where numbers lose precision. */
export const MAX_BALANCE = 1_000_000_000_000;

export interface Grant {
  /** A second grant with the same key is ignored. */
  key: string;
  memberId: string;
  amount: number;
  by: string;
  reason: string;
  /** Whether the amount counts towards the leaderboard. */
  ranked: boolean;
}

/** Balances are never stored: each is the starting balance, plus chat EXP, plus the member's ledger entries. */
export class Accounts {
  constructor(
    private readonly store: Store,
    private readonly startingBalance: number,
  ) {}

  balanceOf(memberId: string): number {
    const { startingBalance, chatExp } = this.store.members.get(memberId) ?? {
      startingBalance: this.startingBalance,
      chatExp: 0,
    };
    return startingBalance + chatExp + sum(this.store.entriesOf(memberId).map((entry) => entry.amount));
  }

  earnedBy(memberId: string): number {
    return (this.store.members.get(memberId)?.chatExp ?? 0) + sum(this.store.entriesOf(memberId).map(earnedIn));
  }

  /** What the member was charged in this UTC day, less the refunds of those charges. */
  spentToday(memberId: string, now = Date.now()): number {
    const entries = this.store.entriesOf(memberId).filter((entry) => entry.kind !== 'grant');
    const today = entries.filter(({ kind, at }) => kind === 'charge' && at >= now - (now % DAY_MS));
    const jobIds = new Set(today.map(({ jobId }) => jobId));
    return sum(entries.filter(({ jobId }) => jobIds.has(jobId)).map(({ amount }) => -amount));
  }

  /** Saves chat EXP first, so that a crash cannot lose what a transaction is about to spend. */
  async savedBalanceOf(memberId: string): Promise<number> {
    this.store.members.enrol(memberId, this.startingBalance);
    const balance = this.balanceOf(memberId);
    await this.store.members.save();
    return balance;
  }

  /** Returns the new balance. */
  async grant({ key, ...grant }: Grant): Promise<number> {
    const id = `grant:${key}`;
    await this.store.update(async ({ ledger }) => {
      if (this.store.entriesOf(grant.memberId).some((entry) => entry.id === id)) return;
      const balance = await this.savedBalanceOf(grant.memberId);
      if (balance + grant.amount < 0) {
        throw new Refusal('negative_balance', `They have ${balance} EXP, so that is the most you can take away.`);
      }
      if (!Number.isSafeInteger(grant.amount) || balance + grant.amount > MAX_BALANCE) {
        const message = `A balance cannot exceed ${MAX_BALANCE} EXP. Give a smaller whole amount.`;
        throw new Refusal('balance_too_large', message);
      }
      ledger.push({ ...grant, id, kind: 'grant', at: Date.now() });
    });
    return this.balanceOf(grant.memberId);
  }
}

export function earnedIn(entry: Entry): number {
  return entry.kind === 'grant' && entry.ranked ? entry.amount : 0;
}
