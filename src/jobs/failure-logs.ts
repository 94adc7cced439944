import { readFile, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { JobId } from '../store/job.js';
import { unlessMissing, writeDurably } from '../support/files.js';
import { HOUR_MS } from '../support/time.js';

const KEEP_MS = 30 * 24 * HOUR_MS;

/** The redacted engine logs of failed variants. They are too large for the store, and must outlast a restart. */
export class FailureLogs {
  constructor(private readonly dir: string) {}

  save(jobId: JobId, label: string, text: string): Promise<void> {
    return writeDurably(join(this.dir, nameOf(jobId, label)), text);
  }

  async read(jobId: JobId, label: string): Promise<{ name: string; data: Buffer } | undefined> {
    const name = nameOf(jobId, label);
    const data = await unlessMissing(readFile(join(this.dir, name)));
    return data && { name, data };
  }

  async prune(): Promise<void> {
    for (const name of (await unlessMissing(readdir(this.dir))) ?? []) {
      const path = join(this.dir, name);
      if (Date.now() - (await stat(path)).mtimeMs > KEEP_MS) await rm(path);
    }
  }
}

function nameOf(jobId: JobId, label: string): string {
  return `job-${jobId}-${label}.log`;
}
