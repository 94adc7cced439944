import { Worker, parentPort } from 'node:worker_threads';
import {
  type Explanation,
  Failure,
  type NextStep,
  Problem,
  Refusal,
  explanationOf,
  hasCode,
  toProblem,
} from './errors.js';

/** The thread stays this long, so that a job's next call need not load the code again. */
const IDLE_MS = 20_000;

type ThreadFunctions = Record<string, (input: never) => unknown>;
type Call = { id: number; name: string; input: unknown };
/** An error loses its class between threads, so `problem` carries what rebuilds it. */
type CallResult = { id: number } & (
  { result: unknown } | { error: unknown; problem?: Explanation & { code: string; refused: boolean; next?: NextStep } }
);

/** Runs functions that would block the event loop. The thread starts on demand and exits when idle. */
export class Thread<Served extends ThreadFunctions> {
  private thread: Worker | undefined;
  private idle: NodeJS.Timeout | undefined;
  private readonly pending = new Map<number, (response: CallResult) => void>();
  private lastId = 0;

  /** `entry` is a built module that calls `serve`. */
  constructor(private readonly entry: string) {}

  async run<Name extends keyof Served & string>(
    name: Name,
    input: Parameters<Served[Name]>[0],
  ): Promise<Awaited<ReturnType<Served[Name]>>> {
    clearTimeout(this.idle);
    const thread = (this.thread ??= this.start());
    const id = ++this.lastId;
    thread.ref();
    const response = await new Promise<CallResult>((resolve) => {
      this.pending.set(id, resolve);
      thread.postMessage({ id, name, input } satisfies Call);
    }).finally(() => this.forget(id, thread));

    if ('result' in response) return response.result as Awaited<ReturnType<Served[Name]>>;
    const { error, problem } = response;
    if (!problem || !(error instanceof Error)) throw error;
    throw new (problem.refused ? Refusal : Failure)(problem.code, problem.summary, { ...problem, cause: error.cause });
  }

  private start(): Worker {
    return new Worker(this.entry, { execArgv: [] })
      .on('message', (response: CallResult) => this.pending.get(response.id)?.(response))
      .on('error', (error) => {
        this.thread = undefined;
        for (const [id, settle] of this.pending) settle({ id, error });
      });
  }

  private forget(id: number, thread: Worker): void {
    this.pending.delete(id);
    if (this.pending.size > 0) return;
    thread.unref();
    clearTimeout(this.idle);
    this.idle = setTimeout(() => {
      this.thread = undefined;
      void thread.terminate();
    }, IDLE_MS).unref();
  }
}

/** Answers a `Thread`'s calls from inside the thread. */
export function serve(functions: ThreadFunctions): void {
  async function answer({ id, name, input }: Call): Promise<CallResult> {
    try {
      return { id, result: await functions[name]?.(input as never) };
    } catch (thrown) {
      // A system error would lose its code on the way.
      const error = hasCode(thrown, 'ENOSPC', 'EDQUOT') ? toProblem(thrown) : thrown;
      if (!(error instanceof Problem)) return { id, error };
      const next = error instanceof Failure ? error.next : undefined;
      return {
        id,
        error,
        problem: { ...explanationOf(error), code: error.code, refused: error instanceof Refusal, next },
      };
    }
  }
  parentPort?.on('message', (call: Call) => void answer(call).then((response) => parentPort?.postMessage(response)));
}
