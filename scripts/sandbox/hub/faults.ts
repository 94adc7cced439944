import type { LoggedRequest } from './journal.js';

type Effect =
  /** Answers with this error instead. */
  | { kind: 'status'; status: number; resetSeconds?: number; code?: string; message?: string }
  /** Drops the connection, or falls silent, partway through an upload or an answer. Redirects pass. */
  | { kind: 'cut' | 'stall'; afterBytes?: number }
  /** Sends the whole file with a 200. */
  | { kind: 'ignore-range' }
  /** Changes a byte of a file on its way out. */
  | { kind: 'wrong-bytes' }
  /** Hands out a storage link, for a download or an upload, that has already expired. */
  | { kind: 'expired-redirect' }
  /** Takes in a part of a multipart upload, then answers 500. */
  | { kind: 'failed-part' }
  /** Does the work, as for a commit that lands, but answers only after `delayMs` or on release. */
  | { kind: 'late-answer'; delayMs?: number }
  /** Does nothing until released, then carries on if the client is still there. */
  | { kind: 'hold' };

export type FaultKind = Effect['kind'];

export type FaultPlan = Effect & {
  method?: string;
  /** A part of the path, or a pattern. A download from storage ends in the file's name; uploads are under `/upload/`. */
  path?: string | RegExp;
  host?: LoggedRequest['host'];
  /** How many matching requests pass before the first is hit. */
  skip?: number;
  /** 1 unless given; `Infinity` lasts until released. */
  times?: number;
};

export class Fault<Plan extends FaultPlan = FaultPlan> {
  hits = 0;
  /** Resolves at the first hit. */
  readonly reached: Promise<void>;
  readonly released: Promise<void>;
  #matches = 0;
  #active = true;
  #onReached?: () => void;
  #onReleased?: () => void;

  constructor(readonly plan: Plan) {
    this.reached = new Promise((resolve) => (this.#onReached = resolve));
    this.released = new Promise((resolve) => (this.#onReleased = resolve));
  }

  /** Ends the fault, and lets go of the requests that it holds. */
  release(): void {
    this.#active = false;
    this.#onReleased?.();
  }

  strikes(request: LoggedRequest): boolean {
    const { method = request.method, host = request.host, path = '', skip = 0, times = 1 } = this.plan;
    const onPath = typeof path === 'string' ? request.path.includes(path) : path.test(request.path);
    if (!this.#active || this.hits >= times || method !== request.method || host !== request.host) return false;
    if (!onPath || this.#matches++ < skip) return false;
    this.hits++;
    this.#onReached?.();
    return true;
  }
}

export class Faults {
  readonly #planned: Fault[] = [];

  add(plan: FaultPlan): Fault {
    const fault = new Fault(plan);
    this.#planned.push(fault);
    return fault;
  }

  take<Kind extends FaultKind>(
    request: LoggedRequest,
    ...kinds: Kind[]
  ): Fault<FaultPlan & { kind: Kind }> | undefined {
    return this.#planned.find(
      (fault): fault is Fault<FaultPlan & { kind: Kind }> =>
        kinds.some((kind) => kind === fault.plan.kind) && fault.strikes(request),
    );
  }

  clear(): void {
    for (const fault of this.#planned.splice(0)) fault.release();
  }
}
