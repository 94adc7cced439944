import { pauseFor } from '../support/backoff.js';

/** Together these allow 500 requests in the Hub's five minutes, which leaves half of a free account's to jobs and members. */
const BURST = 200;
const PER_SECOND = 1;

/** Paces all watches' requests to the Hub, however many there are and however short their interval is. */
export class Budget {
  private left = BURST;
  private countedAt = performance.now();

  /** Counts requests that were made, and waits until they are paid for. */
  async spend(requests: number, signal: AbortSignal): Promise<void> {
    const now = performance.now();
    this.left = Math.min(BURST, this.left + ((now - this.countedAt) / 1000) * PER_SECOND) - requests;
    this.countedAt = now;
    if (this.left < 0) await pauseFor((-this.left / PER_SECOND) * 1000, signal);
  }
}
