import type { Progress } from '../support/progress.js';
import type { VariantEvent } from '../pipeline/order.js';
import { keyOf } from './dispatch/dispatcher.js';

export interface LiveVariant {
  stage?: string;
  progress?: Progress;
  warnings: string[];
}

/** What the running variants last reported. It changes too often to be worth saving. */
export class Activity {
  private readonly variants = new Map<string, LiveVariant>();

  of(jobId: number, label: string): LiveVariant | undefined {
    return this.variants.get(keyOf(jobId, label));
  }

  record(jobId: number, label: string, event: VariantEvent): void {
    const live = this.of(jobId, label) ?? { warnings: [] };
    if (event.type === 'warning') live.warnings.push(event.text);
    else Object.assign(live, { stage: event.stage, progress: event.progress });
    this.variants.set(keyOf(jobId, label), live);
  }

  clear(jobId: number, label: string): void {
    this.variants.delete(keyOf(jobId, label));
  }
}
