import { uptime } from 'node:os';

/**
 * Unflushed writes are lost only when the machine restarts. A large file that can be checked or made again therefore
 * needs no fsync, and is trusted if it was written since boot.
 */
export function isSinceBoot(timeMs: number): boolean {
  const now = Date.now();
  // A time well ahead of now means that the clock was set back, and proves nothing.
  return timeMs >= now - uptime() * 1000 && timeMs <= now + 1000;
}
