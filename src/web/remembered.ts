/** Keeps answers for a short while, and lets callers who ask at the same time share one. A failure is not kept. */
export class Remembered<T> {
  /** `at` is when the answer came, so one that is on its way is never too old. */
  private readonly entries = new Map<string, { at: number; value: Promise<T> }>();

  constructor(private readonly maxEntries: number) {}

  get(key: string, maxAgeMs: number, ask: () => Promise<T>): Promise<T> {
    const known = this.entries.get(key);
    if (known && Date.now() - known.at < maxAgeMs) return known.value;

    const entry = { at: Infinity, value: ask() };
    entry.value.then(
      () => (entry.at = Date.now()),
      () => this.entries.get(key) === entry && this.entries.delete(key),
    );
    this.entries.delete(key);
    this.entries.set(key, entry);
    for (const oldest of this.entries.keys()) {
      if (this.entries.size <= this.maxEntries) break;
      this.entries.delete(oldest);
    }
    return entry.value;
  }
}
