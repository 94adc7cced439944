import type { Order } from '../pipeline/order.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { KeyedQueue } from '../support/keyed-queue.js';

/** The jobs for which a worker has a source or a folder. */
export class Holdings {
  private readonly held = new Set<string>();
  private readonly closing = new KeyedQueue();
  private early?: { workKey: string; controller: AbortController };

  constructor(private readonly pipeline: Pick<Pipeline, 'prefetch' | 'close'>) {}

  get workKeys(): string[] {
    return [...this.held];
  }

  /** A retry takes over the folder of the job before it, which may still be being cleared. */
  async open(workKey: string): Promise<void> {
    this.held.add(workKey);
    await this.closing.over(workKey);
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

  closeAllBut(open: readonly string[], retriable: readonly string[]): void {
    for (const workKey of this.workKeys.filter((it) => !open.includes(it))) {
      if (this.early?.workKey === workKey) this.prefetch(undefined);
      this.held.delete(workKey);
      this.closing.add(workKey, () => this.pipeline.close(workKey, { keep: retriable.includes(workKey) }));
    }
  }
}
