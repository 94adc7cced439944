import { mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import type { SourceCache } from '../hub/cache.js';
import { removeTree } from '../support/files.js';
import type { Order, Run } from './order.js';
import { transferMeter } from './transfer-meter.js';
import type { Workspace } from './workspace.js';

interface Lease {
  dir: string;
  release(): void;
}

/** Holds each job's source from its first variant to its end, so that the cache cannot evict it in between. */
export class Sources {
  private readonly leases = new Map<string, Lease>();

  constructor(
    private readonly cache: SourceCache,
    private readonly workspace: Workspace,
  ) {}

  /** The download stage. Gives a folder that holds the source's chosen files and nothing else. */
  async fetch({ workKey, source }: Order, { signal, emit }: Run): Promise<string> {
    const held = this.leases.get(workKey);
    if (held) return held.dir;
    emit({ type: 'progress', stage: 'download' });
    const onProgress = transferMeter((progress) => emit({ type: 'progress', stage: 'download', progress }));
    const lease =
      source.folder === undefined
        ? await this.cache.acquire(source, { signal, onProgress })
        : await linkFiles(source.folder, source.files, join(this.workspace.sharedDirOf(workKey), 'source'));
    this.leases.set(workKey, lease);
    return lease.dir;
  }

  release(workKey: string): void {
    this.leases.get(workKey)?.release();
    this.leases.delete(workKey);
  }
}

async function linkFiles(folder: string, files: { path: string }[], dir: string): Promise<Lease> {
  await removeTree(dir);
  await mkdir(dir, { recursive: true });
  for (const { path } of files) await symlink(join(folder, path), join(dir, path));
  return { dir, release: () => undefined };
}
