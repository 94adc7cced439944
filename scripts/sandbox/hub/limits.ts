import { setTimeout as sleep } from 'node:timers/promises';
import type { HubSettings } from './call.js';

const WINDOW_SECONDS = 300;

/** Timers fire late, so a flow may catch up by this much. */
const SLACK_MS = 20;

/** Paces the bytes of one connection, or of all. */
export class Throttle {
  #busyUntil = 0;

  async pass(bytes: number, bytesPerSecond: number): Promise<void> {
    if (bytesPerSecond === Infinity) return;
    const now = performance.now();
    this.#busyUntil = Math.max(this.#busyUntil, now - SLACK_MS) + (bytes / bytesPerSecond) * 1000;
    if (this.#busyUntil > now) await sleep(this.#busyUntil - now);
  }
}

export function bucketOf(path: string): keyof HubSettings['rateLimits'] {
  return /\/resolve(-cache)?\//.test(path) ? 'resolvers' : 'api';
}

export function rateLimitHeader(bucket: string, left: number, resetSeconds: number): string {
  return `"${bucket}";r=${Math.max(0, left)};t=${resetSeconds}`;
}

/** Counts requests in fixed windows, as the Hub does. */
export class RateLimiter {
  #windowEndsAt = 0;
  #used = { api: 0, resolvers: 0 };

  count(path: string, limits: HubSettings['rateLimits']): { allowed: boolean; headers: Map<string, string> } {
    const now = Date.now();
    if (now >= this.#windowEndsAt) {
      this.#windowEndsAt = now + WINDOW_SECONDS * 1000;
      this.#used = { api: 0, resolvers: 0 };
    }
    const bucket = bucketOf(path);
    const left = limits[bucket] - ++this.#used[bucket];
    const headers = new Map([
      ['ratelimit', rateLimitHeader(bucket, left, Math.ceil((this.#windowEndsAt - now) / 1000))],
      ['ratelimit-policy', `"fixed window";"${bucket}";q=${limits[bucket]};w=${WINDOW_SECONDS}`],
    ]);
    return { allowed: left >= 0, headers };
  }
}
