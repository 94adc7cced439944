import { readFile, rename } from 'node:fs/promises';
import type { Adapter } from 'lowdb';
import { z } from 'zod';
import { Refusal } from '../support/errors.js';
import { exists, unlessMissing, writeDurably } from '../support/files.js';
import type { Log } from '../support/log.js';
import { decodeText } from '../support/text.js';
import { FORMAT_VERSION } from './schemas.js';

export interface StoreOptions {
  log: Log;
  /** Mend nothing and write nothing. */
  readOnly?: boolean;
}

type Reading<T> = { state: 'good'; data: T } | { state: 'missing' } | { state: 'damaged' };

/** A lowdb adapter whose writes survive a power cut, and which keeps the previous copy as `<file>.prev`. */
export class DurableFile<T> implements Adapter<T> {
  private readonly previous: string;

  constructor(
    private readonly path: string,
    private readonly schema: z.ZodType<T>,
    private readonly options: StoreOptions,
  ) {
    this.previous = `${path}.prev`;
  }

  /** Gives `null` only for a document that was never written. */
  async read(): Promise<T | null> {
    const current = await this.parse(this.path);
    if (current.state === 'good') return current.data;
    const previous = await this.parse(this.previous);
    if (current.state === 'missing' && previous.state === 'missing') return null;
    if (previous.state !== 'good') {
      const message = `${this.path} is ${current.state} and has no good previous copy. Restore the data folder from a backup.`;
      throw new Refusal('data_damaged', message);
    }

    const { log, readOnly } = this.options;
    log.error(`${this.path} is ${current.state}, so its previous copy is used. The last change to it may be lost.`);
    if (readOnly) return previous.data;
    if (current.state === 'damaged') {
      const aside = `${this.path}.damaged-${Date.now()}`;
      await rename(this.path, aside);
      log.error(`The damaged file is kept as ${aside}.`);
    }
    await writeDurably(this.path, JSON.stringify(previous.data));
    return previous.data;
  }

  async write(data: T): Promise<void> {
    const text = JSON.stringify(data);
    const isFirst = !(await exists(this.previous));
    await writeDurably(this.path, text, { keepOldAs: this.previous });
    // Otherwise a document's first version would have nothing to fall back on. The next write tries again.
    if (isFirst) await writeDurably(this.previous, text).catch(() => undefined);
  }

  private async parse(path: string): Promise<Reading<T>> {
    const bytes = await unlessMissing(readFile(path));
    if (!bytes) return { state: 'missing' };
    let json: unknown;
    try {
      json = JSON.parse(decodeText(bytes));
    } catch {
      return { state: 'damaged' };
    }
    const version = z.object({ version: z.int() }).safeParse(json).data?.version ?? 0;
    if (version > FORMAT_VERSION) {
      const message = `${path} was written by a newer Quantsmith (data format ${version}). Upgrade, or restore a backup.`;
      throw new Refusal('data_too_new', message);
    }
    const parsed = this.schema.safeParse(json);
    return parsed.success ? { state: 'good', data: parsed.data } : { state: 'damaged' };
  }
}
