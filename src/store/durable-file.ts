import { readFile, rename } from 'node:fs/promises';
import type { Adapter } from 'lowdb';
import { z } from 'zod';
import { Refusal } from '../support/errors.js';
import { unlessMissing, writeDurably } from '../support/files.js';
import type { Log } from '../support/log.js';
import { decodeText } from '../support/text.js';
import { fromFormat1 } from './format-1.js';
import { FORMAT_VERSION } from './schemas.js';

export interface StoreOptions {
  log: Log;
  readOnly?: boolean;
  /** Awaited before a document of an earlier format is rewritten. */
  beforeUpgrade?: () => Promise<void>;
}

type ReadResult<T> =
  { state: 'good'; data: T; bytes: Buffer; isUpgraded?: true } | { state: 'missing' } | { state: 'damaged' };

/**
 * A lowdb adapter whose writes survive a power cut, and which keeps a second copy as `<file>.bak`. The copy is of the
 * same state, not the one before: documents rely on each other, so one that fell a step back could reuse a job's id or
 * lose the EXP behind a charge.
 */
export class DurableFile<T> implements Adapter<T> {
  private readonly copyPath: string;

  constructor(
    private readonly path: string,
    /** The schema must not transform: the document is used as it was read, to avoid a copy. */
    private readonly schema: z.ZodType<T, T>,
    private readonly options: StoreOptions,
    private readonly encode: (data: T) => Buffer | Promise<Buffer> = (data) => Buffer.from(JSON.stringify(data)),
  ) {
    this.copyPath = `${path}.bak`;
  }

  /** Returns `null` only for a document that was never written. */
  async read(): Promise<T | null> {
    // The copy is read first, because a running bot's first write creates it last.
    const copyBytes = await unlessMissing(readFile(this.copyPath));
    const current = this.parse(this.path, await unlessMissing(readFile(this.path)));
    if (current.state === 'good') {
      if (current.isUpgraded) return this.saveUpgraded(current.data);
      // A crash can come between the two renames of a write.
      if (!copyBytes?.equals(current.bytes)) await this.repair(this.copyPath, current.bytes);
      return current.data;
    }
    const copy = this.parse(this.copyPath, copyBytes);
    if (current.state === 'missing' && copy.state === 'missing') return null;
    if (copy.state !== 'good') throw lostData(this.path, current.state);

    const { log, readOnly } = this.options;
    log.error(`${this.path} is ${current.state}, so its last good copy, ${this.copyPath}, is used. Check the disk.`);
    if (copy.isUpgraded && !readOnly) await this.options.beforeUpgrade?.();
    if (current.state === 'damaged' && !readOnly) {
      const aside = `${this.path}.damaged-${Date.now()}`;
      await rename(this.path, aside);
      log.error(`The damaged file is kept as ${aside}.`);
    }
    await this.repair(this.path, copy.bytes);
    return copy.data;
  }

  async write(data: T): Promise<void> {
    await writeDurably(this.path, await this.encode(data), { copyAs: this.copyPath });
  }

  /** Each document names its own format, so a kill between two of them leaves a folder that still opens. */
  private async saveUpgraded(data: T): Promise<T> {
    if (this.options.readOnly) return data;
    await this.options.beforeUpgrade?.();
    await this.write(data);
    return data;
  }

  /** A failure is only logged: one good copy is enough to start, even on a full disk. */
  private async repair(path: string, bytes: Buffer): Promise<void> {
    if (this.options.readOnly) return;
    await writeDurably(path, bytes).catch((error: unknown) =>
      this.options.log.error(`Could not repair ${path}`, { error }),
    );
  }

  private parse(path: string, bytes: Buffer | undefined): ReadResult<T> {
    if (!bytes) return { state: 'missing' };
    let json: unknown;
    try {
      json = JSON.parse(decodeText(bytes));
    } catch {
      return { state: 'damaged' };
    }
    if (z.validate(this.schema, json)) return { state: 'good', data: json, bytes };
    const upgraded = this.schema.safeParse(fromFormat1(json));
    if (upgraded.success) return { state: 'good', data: upgraded.data, bytes, isUpgraded: true };
    const version = z.object({ version: z.int() }).safeParse(json).data?.version ?? 0;
    if (version > FORMAT_VERSION) {
      const message = `${path} was written by a newer Quantsmith (data format ${version}). Upgrade, or restore a backup.`;
      throw new Refusal('data_too_new', message);
    }
    return { state: 'damaged' };
  }
}

export function lostData(path: string, state: 'missing' | 'damaged'): Refusal {
  return new Refusal(
    'data_damaged',
    `${path} is ${state} and has no good copy. Restore the data folder from a backup.`,
  );
}
