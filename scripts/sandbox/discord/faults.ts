import { STATUS_CODES } from 'node:http';
import { ApiError, RateLimited } from './errors.js';

export interface Fault {
  method?: string;
  /** Matched against the decoded path after `/api/v10`. */
  path: RegExp;
  status: number;
  code?: number;
  /** Once by default. discord.js tries a request four times before it gives up on a 5xx. */
  times?: number;
  retryAfterSeconds?: number;
  /** The request takes effect and only its response is lost. */
  afterApplying?: boolean;
}

/** The failures that a test has ordered and that have not yet happened. */
export class Faults {
  private readonly remaining = new Map<Fault, number>();

  /** Returns a function that withdraws the fault. */
  add(fault: Fault): () => void {
    const entry = { ...fault };
    this.remaining.set(entry, fault.times ?? 1);
    return () => this.remaining.delete(entry);
  }

  take(method: string, path: string): Fault | undefined {
    for (const [fault, times] of this.remaining) {
      if (times < 1 || (fault.method?.toUpperCase() ?? method) !== method || path.search(fault.path) < 0) continue;
      this.remaining.set(fault, times - 1);
      return fault;
    }
    return undefined;
  }
}

export function errorFor({ status, code = 0, retryAfterSeconds = 1 }: Fault): ApiError {
  if (status === 429) return new RateLimited(retryAfterSeconds, 'shared', code);
  return new ApiError(status, code, STATUS_CODES[status] ?? 'Error');
}
