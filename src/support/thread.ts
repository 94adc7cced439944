import { Worker, parentPort } from 'node:worker_threads';
import { Failure, Problem, Refusal } from './errors.js';

/** Long enough for the next chore of the same job, which then skips loading the code again. */
const LINGER_MS = 20_000;

type Chores = Record<string, (input: never) => unknown>;
type Request = { id: number; chore: string; input: unknown };
/** A thrown error would lose its class on the way back. */
type Reply = { id: number } & ({ result: unknown } | { error: unknown; problem?: { code: string; refused: boolean } });

/** Runs chores that would hold up the event loop. The thread starts when needed, and its memory goes when it idles. */
export class Thread<Served extends Chores> {
  private worker: Worker | undefined;
  private idle: NodeJS.Timeout | undefined;
  private readonly pending = new Map<number, (reply: Reply) => void>();
  private lastId = 0;

  /** `entry` is a built module that calls `serve`. */
  constructor(private readonly entry: string) {}

  async run<Chore extends keyof Served & string>(
    chore: Chore,
    input: Parameters<Served[Chore]>[0],
  ): Promise<Awaited<ReturnType<Served[Chore]>>> {
    clearTimeout(this.idle);
    const worker = (this.worker ??= this.start());
    const id = ++this.lastId;
    worker.ref();
    const reply = await new Promise<Reply>((resolve) => {
      this.pending.set(id, resolve);
      worker.postMessage({ id, chore, input } satisfies Request);
    }).finally(() => this.forget(id, worker));

    if ('result' in reply) return reply.result as Awaited<ReturnType<Served[Chore]>>;
    const { error, problem } = reply;
    if (!problem || !(error instanceof Error)) throw error;
    throw new (problem.refused ? Refusal : Failure)(problem.code, error.message, { cause: error.cause });
  }

  private start(): Worker {
    return new Worker(this.entry, { execArgv: [] })
      .on('message', (reply: Reply) => this.pending.get(reply.id)?.(reply))
      .on('error', (error) => {
        this.worker = undefined;
        for (const [id, settle] of this.pending) settle({ id, error });
      });
  }

  private forget(id: number, worker: Worker): void {
    this.pending.delete(id);
    if (this.pending.size > 0) return;
    worker.unref();
    clearTimeout(this.idle);
    this.idle = setTimeout(() => {
      this.worker = undefined;
      void worker.terminate();
    }, LINGER_MS).unref();
  }
}

/** The other end of a `Thread`. */
export function serve(chores: Chores): void {
  async function answer({ id, chore, input }: Request): Promise<Reply> {
    try {
      return { id, result: await chores[chore]?.(input as never) };
    } catch (error) {
      return {
        id,
        error,
        problem: error instanceof Problem ? { code: error.code, refused: error instanceof Refusal } : undefined,
      };
    }
  }
  parentPort?.on('message', (request: Request) => void answer(request).then((reply) => parentPort?.postMessage(reply)));
}
