import { setTimeout as sleep } from 'node:timers/promises';

/** One second, doubling up to a minute. */
export function backoffMs(failures: number): number {
  return Math.min(60_000, 1000 * 2 ** (failures - 1));
}

/** Sleeps, and returns early without an error if the signal aborts. */
export async function pauseFor(ms: number, signal: AbortSignal): Promise<void> {
  await sleep(ms, undefined, { signal }).catch(() => undefined);
}
