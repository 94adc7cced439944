import { z } from 'zod';

/** What went wrong and what to do about it, in whole sentences. It is how a problem is stored and sent. */
export const explanationSchema = z.object({
  /** Anyone may read it. It may end with a next step that holds wherever the problem is shown. */
  summary: z.string(),
  /** What the member who asked can do now. */
  advice: z.string().optional(),
  /** What takes an admin's rights or the operator's shell, or names a setting. Members never see it. */
  operatorAdvice: z.string().optional(),
});
export type Explanation = z.infer<typeof explanationSchema>;

export type ProblemOptions = ErrorOptions & Omit<Explanation, 'summary'>;

/** An error fit to show to a person. Its `code` is stable, and its `message` is all of its text. */
export class Problem extends Error implements Explanation {
  readonly advice: string | undefined;
  readonly operatorAdvice: string | undefined;

  constructor(
    readonly code: string,
    readonly summary: string,
    options: ProblemOptions = {},
  ) {
    super(textForOperators({ ...options, summary }), options);
    this.name = new.target.name;
    this.advice = options.advice;
    this.operatorAdvice = options.operatorAdvice;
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

  constructor(code: string, summary: string, options: ProblemOptions & { next?: NextStep } = {}) {
    super(code, summary, options);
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

export function textForMembers({ summary, advice }: Explanation): string {
  return sentences(summary, advice);
}

export function textForOperators({ summary, advice, operatorAdvice }: Explanation): string {
  return sentences(summary, operatorAdvice, advice);
}

export function sentences(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

/** As plain data, with each of its texts passed through `edit`. */
export function explanationOf(
  { summary, advice, operatorAdvice }: Explanation,
  edit = (text: string) => text,
): Explanation {
  return {
    summary: edit(summary),
    ...(advice && { advice: edit(advice) }),
    ...(operatorAdvice && { operatorAdvice: edit(operatorAdvice) }),
  };
}

/** Every job would meet a full disk, so it pauses the queue. */
export function diskFull(summary = 'The disk is full.', options?: ErrorOptions): Failure {
  const operatorAdvice = 'The operator needs to free some space.';
  return new Failure('disk_full', summary, { ...options, operatorAdvice, next: 'pause' });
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
  if (hasCode(error, 'ENOSPC', 'EDQUOT')) return diskFull(undefined, { cause: error });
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

/** The same refusal, with one more sentence of advice for the member. */
export function withAdvice(refusal: Refusal, next: string): Refusal {
  const { code, summary, advice, operatorAdvice } = refusal;
  return new Refusal(code, summary, { advice: sentences(advice, next), operatorAdvice, cause: refusal });
}

export function isRefused(attempt: () => unknown): boolean {
  try {
    attempt();
    return false;
  } catch (error) {
    unlessRefused(error);
    return true;
  }
}
