import type { Transfer } from '../transfer.js';

/** One transfer that several callers wait for. It stops when the last of them has left. */
export class SharedTransfer {
  readonly #stop = new AbortController();
  readonly #callers = new Set<Transfer>();
  readonly #finished: Promise<void>;
  #progress: Parameters<Transfer['onProgress']> | undefined;

  constructor(run: (transfer: Transfer) => Promise<void>) {
    this.#finished = run({
      signal: this.#stop.signal,
      onProgress: (...progress) => {
        this.#progress = progress;
        for (const caller of this.#callers) caller.onProgress(...progress);
      },
    });
  }

  /** This is false once the transfer has ended or begun to stop. */
  get hasCallers(): boolean {
    return this.#callers.size > 0;
  }

  async join({ signal, onProgress }: Transfer): Promise<void> {
    const caller = { signal, onProgress };
    this.#callers.add(caller);
    let leave = (): void => undefined;
    try {
      if (this.#progress) onProgress(...this.#progress);
      await new Promise<void>((resolve, reject) => {
        leave = resolve;
        signal.addEventListener('abort', leave);
        this.#finished.then(resolve, reject);
        if (signal.aborted) leave();
      });
      signal.throwIfAborted();
    } finally {
      signal.removeEventListener('abort', leave);
      this.#callers.delete(caller);
      if (!this.hasCallers) {
        this.#stop.abort();
        await Promise.allSettled([this.#finished]);
      }
    }
  }
}
