import type { Clock } from './clock.js';

export interface Usage {
  allowed: boolean;
  remaining: number;
  resetAfterSeconds: number;
}

/** Allows each key `limit` uses in a window that opens with the first of them. */
export class Quota {
  private readonly windows = new Map<string, { endsAt: number; used: number }>();

  constructor(
    private readonly clock: Clock,
    readonly limit: number,
    private readonly windowMs: number,
  ) {}

  take(key = '', uses = 1): Usage {
    const now = this.clock.now();
    let window = this.windows.get(key);
    if (!window || window.endsAt <= now) {
      window = { endsAt: now + this.windowMs, used: 0 };
      this.windows.set(key, window);
    }
    const allowed = window.used + uses <= this.limit;
    if (allowed) window.used += uses;
    return { allowed, remaining: this.limit - window.used, resetAfterSeconds: (window.endsAt - now) / 1000 };
  }
}
