/** Runs work with the same key in sequence, and forgets a key once its work is done. */
export class KeyedQueue {
  private readonly last = new Map<string, Promise<void>>();

  add(key: string, work: () => Promise<void>): void {
    const turn = this.over(key)
      .then(work)
      .finally(() => this.last.get(key) === turn && this.last.delete(key));
    this.last.set(key, turn);
  }

  async over(key: string): Promise<void> {
    await this.last.get(key);
  }

  async allOver(): Promise<void> {
    await Promise.all(this.last.values());
  }
}
