import type { VariantEvent } from '../pipeline/order.js';
import type { JobId } from '../store/job.js';
import type { Progress } from '../support/progress.js';
import { keyOf } from './dispatch/dispatcher.js';

export interface LiveVariant {
  stage?: string;
  progress?: Progress;
  warnings: string[];
  /** The reply so far. */
  text?: string;
}

/** What the running variants last reported. It changes too often to be worth saving. */
export class Activity {
  private readonly variants = new Map<string, LiveVariant>();

  of(jobId: JobId, label: string): LiveVariant | undefined {
    return this.variants.get(keyOf(jobId, label));
  }

  record(jobId: JobId, label: string, event: VariantEvent): void {
    const live = this.of(jobId, label) ?? { warnings: [] };
    if (event.type === 'warning') live.warnings.push(event.text);
    else if (event.type === 'text') live.text = (live.text ?? '') + event.text;
    else Object.assign(live, { stage: event.stage, progress: event.progress });
    this.variants.set(keyOf(jobId, label), live);
  }

  clear(jobId: JobId, label: string): void {
    this.variants.delete(keyOf(jobId, label));
  }
}
