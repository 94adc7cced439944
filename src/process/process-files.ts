import { rm } from 'node:fs/promises';
import { constants } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { readStateFile, writeDurably } from '../support/files.js';

export const RECORD_SUFFIX = '.process.json';

const recordSchema = z.object({
  /** The group's leader. Signalling the "group" 0 or 1 would reach far more than one group. */
  pid: z.int().min(2),
  /** The process has this in its environment, which tells it apart from a later one with the same pid. */
  marker: z.uuid(),
  startedAt: z.number(),
});
export type ProcessRecord = z.infer<typeof recordSchema>;

export interface Exit {
  exitCode: number | null;
  signal: string | null;
}

export interface SupervisedProcess {
  startedAt: number;
  /** Resolves to `undefined` while the process runs. */
  exit(): Promise<Exit | undefined>;
  /** Aborts when the process ends. An adopted process has none, since only a parent is notified. */
  ended?: AbortSignal;
}

/** The files through which a restarted bot finds a supervised process again. */
export class ProcessFiles {
  readonly logPath: string;
  readonly exitPath: string;
  private readonly recordPath: string;

  constructor(
    readonly dir: string,
    name: string,
  ) {
    this.logPath = join(dir, `${name}.log`);
    this.exitPath = join(dir, `${name}.exit`);
    this.recordPath = join(dir, name + RECORD_SUFFIX);
  }

  readRecord(): Promise<ProcessRecord | undefined> {
    return readStateFile(this.recordPath, recordSchema);
  }

  writeRecord(record: ProcessRecord): Promise<void> {
    return writeDurably(this.recordPath, JSON.stringify(record));
  }

  readExit(): Promise<Exit | undefined> {
    return readStateFile(this.exitPath, z.int().transform(fromShellStatus));
  }

  async removeAllButLog(): Promise<void> {
    await rm(this.recordPath, { force: true });
    await rm(this.exitPath, { force: true });
  }
}

/** A shell reports death by a signal as 128 plus the signal's number. */
export function fromShellStatus(status: number): Exit {
  const signal = Object.entries(constants.signals).find(([, number]) => number === status - 128)?.[0];
  return signal === undefined ? { exitCode: status, signal: null } : { exitCode: null, signal };
}
