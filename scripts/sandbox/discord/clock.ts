const DISCORD_EPOCH_MS = 1_420_070_400_000;

/** The server's time, which a test can move forward. */
export class Clock {
  private offsetMs = 0;
  private stalledMs = 0;
  private lastId = 0n;

  now(): number {
    return Date.now() + this.offsetMs;
  }

  advance(ms: number): void {
    this.offsetMs += ms;
  }

  /** The time that deadlines are measured in. It stands still during `stall`. */
  deadlineNow(): number {
    return performance.now() + this.offsetMs - this.stalledMs;
  }

  /** Runs slow work of the server's own, which must not be held against a bot that is waiting to be heard. */
  stall<T>(work: () => T): T {
    const start = performance.now();
    try {
      return work();
    } finally {
      this.stalledMs += performance.now() - start;
    }
  }

  /** A new id. Clients read an object's age from it. */
  snowflake(): string {
    const id = BigInt(Math.floor(this.now()) - DISCORD_EPOCH_MS) << 22n;
    this.lastId = id > this.lastId ? id : this.lastId + 1n;
    return String(this.lastId);
  }
}
