import type { QueueState } from '../store/schemas.js';
import type { Explanation } from '../support/errors.js';
import { type QuietHours, isQuiet, nextChange } from '../support/quiet-hours.js';
import { HOUR_MS } from '../support/time.js';

const LONGEST_GUESS_MS = 600_000;

/** Why no variant may start now. A hold is for an outage of the Hub. */
export type Standstill =
  | { kind: 'pause'; reason?: Explanation }
  | { kind: 'hold'; reason: string; until: number }
  | { kind: 'quiet'; until: number };

export function standstillOf(
  { pause, hold }: Pick<QueueState, 'pause' | 'hold'>,
  quietHours?: QuietHours,
  now = Date.now(),
): Standstill | undefined {
  if (pause) return { kind: 'pause', reason: pause.reason };
  if (hold && now < hold.until) return { kind: 'hold', reason: hold.reason, until: hold.until };
  return quietHours && isQuiet(quietHours, now) ? { kind: 'quiet', until: nextChange(quietHours, now) } : undefined;
}

/** Holds the queue for as long as the Hub asked, and at least for a wait that doubles with each hold of one outage. */
export function holdQueue(state: QueueState, reason: string, waits: { askedMs: number; firstMs: number }): void {
  const now = Date.now();
  const earlier = state.hold && now < state.hold.until + HOUR_MS ? state.hold : { at: now, until: 0, count: 0 };
  // Variants that were running side by side meet the same outage, which counts once.
  const count = earlier.count + Number(now >= earlier.until);
  const guessMs = Math.min(LONGEST_GUESS_MS, waits.firstMs * 2 ** (count - 1));
  const until = Math.max(earlier.until, now + Math.ceil(Math.max(waits.askedMs, guessMs)));
  state.hold = { ...earlier, reason, until, count };
}
