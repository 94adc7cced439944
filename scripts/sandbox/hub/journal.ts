import { EventEmitter } from 'node:events';

export interface LoggedRequest {
  host: 'hub' | 'storage';
  method: string;
  /** Without the query. */
  path: string;
  range: string | undefined;
  /** 0 until it is answered. */
  status: number;
  /** Of both bodies, so far. */
  bytes: number;
}

/** What happened, for tests to read and wait on. */
export class Journal {
  /** In order of arrival. */
  readonly requests: LoggedRequest[] = [];
  readonly violations: string[] = [];
  /** `change` follows each step of every request; `commit` carries the repo's id and the commit. */
  readonly events = new EventEmitter().setMaxListeners(0);

  changed(): void {
    this.events.emit('change');
  }

  /** Resolves with the predicate's first truthy result. */
  async until<T>(predicate: () => T): Promise<NonNullable<T>> {
    for (;;) {
      const result = predicate();
      if (result) return result;
      await new Promise((resolve) => this.events.once('change', resolve));
    }
  }
}
