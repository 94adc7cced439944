import { setTimeout as sleep } from 'node:timers/promises';

export const SECONDS = 16;

/** Keeps to the clock whether or not earlier actions have finished, so that a stall delays all who meet it. */
export async function paced<T>(perSecond: number, act: (index: number) => T): Promise<Awaited<T>[]> {
  const startedAt = performance.now();
  const results = [];
  for (let index = 0; index < perSecond * SECONDS; index++) {
    const earlyMs = startedAt + (index * 1000) / perSecond - performance.now();
    if (earlyMs > 0) await sleep(earlyMs);
    const result = Promise.resolve(act(index));
    // It is reported below, once all have been sent.
    result.catch(() => undefined);
    results.push(result);
  }
  return Promise.all(results);
}

/** Strides by a prime, so that it visits every item, and not in order. */
export function pick<T>(items: T[], index: number): T {
  return items[(index * 7919) % items.length] as T;
}
