import type { Order, Outcome } from '../../pipeline/order.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { Turns } from '../../support/turns.js';

/** The jobs for which a worker has a source or a folder. */
export class Holdings {
  /** By work key, the variants that failed here, whose files a retry can use. */
  private readonly failures = new Map<string, Set<string>>();
  private readonly closing = new Turns();
  private early?: { workKey: string; controller: AbortController };

  constructor(private readonly pipeline: Pick<Pipeline, 'prefetch' | 'close'>) {}

  get workKeys(): string[] {
    return [...this.failures.keys()];
  }

  /** A retry takes over the folder of the job before it, which may still be being cleared. */
  async open(workKey: string): Promise<void> {
    if (!this.failures.has(workKey)) this.failures.set(workKey, new Set());
    await this.closing.over(workKey);
  }

  note({ workKey, recipe }: Order, outcome: Outcome): void {
    if (outcome.status === 'failed') this.failures.get(workKey)?.add(recipe.label);
    else this.failures.get(workKey)?.delete(recipe.label);
  }

  /** Fetches this source ahead, in place of the last one. */
  prefetch(order: Order | undefined): void {
    if (order?.workKey === this.early?.workKey) return;
    this.early?.controller.abort();
    this.early = order && { workKey: order.workKey, controller: new AbortController() };
    if (!order || !this.early) return;
    const { signal } = this.early.controller;
    void this.open(order.workKey).then(() => this.pipeline.prefetch(order, signal));
  }

  closeAllBut(workKeys: readonly string[]): void {
    for (const [workKey, failed] of this.failures) {
      if (workKeys.includes(workKey)) continue;
      if (this.early?.workKey === workKey) this.prefetch(undefined);
      this.failures.delete(workKey);
      this.closing.add(workKey, () => this.pipeline.close(workKey, { keep: failed.size > 0 }));
    }
  }
}
