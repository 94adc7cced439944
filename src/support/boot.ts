import { uptime } from 'node:os';

/**
 * Only a restart of the machine loses what was written but not flushed. So a large file that can be checked or made
 * again need not wait for the disk: it is trusted until then.
 */
export function isSinceBoot(timeMs: number): boolean {
  const now = Date.now();
  // A time well ahead of now means that the clock was set back, and proves nothing.
  return timeMs >= now - uptime() * 1000 && timeMs <= now + 1000;
}
