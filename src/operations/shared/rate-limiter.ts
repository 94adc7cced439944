import { Refusal } from '../../support/errors.js';
import { formatDuration, sum } from '../../support/format.js';

const WINDOW_MS = 60_000;
/** Checking a model takes about ten times the requests of reading one of our own repos. */
const READS_PER_COMMAND = 10;

/** Keeps one member from using up the Hub's rate limit, which all jobs share. */
export class RateLimiter {
  private recent: { memberId: string; at: number; reads: number }[] = [];

  /** `perMinute` of 0 is no limit. */
  constructor(private readonly perMinute: number) {}

  spend(memberId: string, reads = READS_PER_COMMAND): void {
    if (this.perMinute === 0 || reads === 0) return;
    const now = Date.now();
    this.recent = this.recent.filter(({ at }) => now - at < WINDOW_MS);
    const own = this.recent.filter((use) => use.memberId === memberId);
    if (own[0] && sum(own.map((use) => use.reads)) >= this.perMinute * READS_PER_COMMAND) {
      const wait = formatDuration(own[0].at + WINDOW_MS - now);
      const message = `That is ${this.perMinute} requests to Hugging Face in a minute. Try again in ${wait}.`;
      throw new Refusal('slow_down', message);
    }
    this.recent.push({ memberId, at: now, reads });
  }
}
