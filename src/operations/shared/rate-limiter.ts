import { Refusal } from '../../support/errors.js';
import { formatDuration } from '../../support/format.js';

const WINDOW_MS = 60_000;

/** Keeps one member from using up the Hub's rate limit, which all jobs share. */
export class RateLimiter {
  private recent: { memberId: string; at: number }[] = [];

  /** `perMinute` of 0 is no limit. */
  constructor(private readonly perMinute: number) {}

  spend(memberId: string, now = Date.now()): void {
    if (this.perMinute === 0) return;
    this.recent = this.recent.filter(({ at }) => now - at < WINDOW_MS);
    const own = this.recent.filter((use) => use.memberId === memberId);
    if (own[0] && own.length >= this.perMinute) {
      const wait = formatDuration(own[0].at + WINDOW_MS - now);
      const message = `That is ${this.perMinute} requests to Hugging Face in a minute. Try again in ${wait}.`;
      throw new Refusal('slow_down', message);
    }
    this.recent.push({ memberId, at: now });
  }
}
