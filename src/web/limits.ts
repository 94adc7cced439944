// docs/web.md states these.
import { Refusal } from '../support/errors.js';
import { formatDuration } from '../support/format.js';

export const MAX_BODY_BYTES = 128 * 1024;
export const MAX_STREAMS = { all: 1000, each: 16 };
const REQUESTS_PER_MINUTE = 600;
const WINDOW_MS = 60_000;

/** Counts the requests of each member, and of each address that is nobody's. */
export class RequestLimiter {
  private counts = new Map<string, number>();
  private windowEnd = 0;

  spend(key: string, now = Date.now()): void {
    if (now >= this.windowEnd) [this.counts, this.windowEnd] = [new Map<string, number>(), now + WINDOW_MS];
    const count = (this.counts.get(key) ?? 0) + 1;
    this.counts.set(key, count);
    if (count <= REQUESTS_PER_MINUTE) return;
    const advice = `Try again in ${formatDuration(this.windowEnd - now)}.`;
    throw new Refusal('slow_down', `That is more than ${REQUESTS_PER_MINUTE} requests in a minute.`, { advice });
  }
}
