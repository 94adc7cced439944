/** An error fit to show to a person: the message names the cause and the next step, and `code` is stable. */
export class Problem extends Error {
  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** The request cannot be served as it stands. Nothing was started and nothing was charged. */
export class Refusal extends Problem {}

/**
 * What to do about a failure: `retry` when the same work may well succeed again, `pause` when every job would
 * fail until the operator steps in (a dead token, a full disk), and `give-up` otherwise.
 */
export type NextStep = 'give-up' | 'retry' | 'pause';

/** Work was attempted and went wrong. */
export class Failure extends Problem {
  readonly next: NextStep;

  constructor(code: string, message: string, options: ErrorOptions & { next?: NextStep } = {}) {
    super(code, message, options);
    this.next = options.next ?? 'give-up';
  }
}

/**
 * The reason that an `AbortSignal` carries. After `cancel` the work is thrown away; after `shutdown` it is kept for
 * a resume; `detach` also leaves the engine's process running, for the next start to adopt.
 */
export class Interruption extends Error {
  constructor(readonly kind: 'cancel' | 'shutdown' | 'detach') {
    super(`Interrupted: ${kind}`);
    this.name = 'Interruption';
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function hasCode(error: unknown, ...codes: (string | number)[]): boolean {
  return error instanceof Error && 'code' in error && codes.map(String).includes(String(error.code));
}

/** Gives any thrown value an error code and a message fit to show. */
export function toProblem(error: unknown): Problem {
  if (error instanceof Problem) return error;
  if (hasCode(error, 'ENOSPC', 'EDQUOT')) {
    return new Failure('disk_full', 'The disk is full. The operator needs to free some space.', {
      cause: error,
      next: 'pause',
    });
  }
  return new Failure('internal', `Something unexpected went wrong: ${messageOf(error)}. The log has the details.`, {
    cause: error,
  });
}

/** For `catch`: returns a refusal, and throws anything else again. */
export function keepRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  throw error;
}

/** The same, where the reason for the refusal does not matter. */
export function unlessRefused(error: unknown): undefined {
  keepRefusal(error);
  return undefined;
}
