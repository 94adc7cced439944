import { mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import type { SourceCache } from '../hub/download/cache.js';
import type { Progress } from '../support/progress.js';
import { removeTree } from '../support/files.js';
import { type Disk, type Step, WAITING_FOR_DISK } from './disk.js';
import type { Order, Run } from './order.js';
import { transferMeter } from './transfer-meter.js';
import type { Workspace } from './workspace.js';

interface Lease {
  dir: string;
  release(): void;
}

interface Holding {
  lease: Promise<Lease>;
  diskBytes: number;
  /** Set while no variant has asked for it yet, so that it can be given up. */
  early?: AbortController;
}

/** Holds each job's source from its download to its end, so that the cache cannot evict it in between. */
export class OpenSources {
  private readonly holdings = new Map<string, Holding>();
  /** How far each early download has come, for the first variant to report. */
  private readonly earlyProgress = new Map<string, Progress>();

  constructor(
    private readonly cache: SourceCache,
    private readonly workspace: Workspace,
    private readonly disk: Disk,
  ) {}

  /** The download stage. Gives a folder that holds the source's chosen files and nothing else. */
  async fetch(order: Order, { signal, emit }: Run): Promise<string> {
    const held = this.holdings.get(order.workKey);
    if (held && !held.early) return (await held.lease).dir;
    emit({ type: 'progress', stage: 'download', progress: held && this.earlyProgress.get(order.workKey) });
    // The new lease joins a download that began early, so the old one is kept until then.
    const { lease } = this.hold(order, signal, { emit });
    return (await lease.finally(() => letGo(held))).dir;
  }

  /** Downloads ahead of the job's turn, if the disk has room. A failure is left for that turn to meet. */
  prefetch(order: Order, signal: AbortSignal): void {
    if (this.holdings.has(order.workKey)) return;
    const early = new AbortController();
    this.hold(order, AbortSignal.any([signal, early.signal]), { early });
  }

  async release(workKey: string): Promise<void> {
    const held = this.holdings.get(workKey);
    this.holdings.delete(workKey);
    await letGo(held);
    this.earlyProgress.delete(workKey);
  }

  /** Unused sources go first. One fetched early goes only when nothing else would help. */
  makeRoomFor({ source }: Order): Step['makeRoom'] {
    return async (bytes, isStuck) => {
      for (const [workKey, { early }] of this.holdings) if (isStuck && early) await this.release(workKey);
      await this.cache.makeRoom(bytes, source);
    };
  }

  private hold(
    order: Order,
    signal: AbortSignal,
    { early, emit }: { early?: AbortController; emit?: Run['emit'] },
  ): Holding {
    const { workKey, source, diskBytes } = order;
    const lease =
      source.folder === undefined
        ? this.download(order, signal, emit)
        : linkFiles(source.folder, source.files, join(this.workspace.sharedDirOf(workKey), 'source'));
    const holding = { lease, diskBytes, early };
    this.holdings.set(workKey, holding);
    lease.catch(() => this.holdings.get(workKey) === holding && this.holdings.delete(workKey));
    return holding;
  }

  private async download(order: Order, signal: AbortSignal, emit: Run['emit'] | undefined): Promise<Lease> {
    const onProgress = transferMeter((progress) => {
      if (emit) emit({ type: 'progress', stage: 'download', progress });
      else this.earlyProgress.set(order.workKey, progress);
    });
    const acquire = (): Promise<Lease> => this.cache.acquire(order.source, { signal, onProgress });
    const needs = (): Promise<number> => this.cache.missingBytes(order.source);
    if ((await needs()) === 0) return acquire();
    const step = {
      needs,
      key: `${order.source.id}@${order.source.revision}`,
      // With room left for the hungriest variant, downloads can never leave every job unable to go on.
      headroomBytes: Math.max(order.diskBytes, ...[...this.holdings.values()].map((it) => it.diskBytes)),
      makeRoom: this.makeRoomFor(order),
      optional: emit === undefined,
      onWait: () => emit?.({ type: 'progress', stage: 'download', progress: WAITING_FOR_DISK }),
      signal,
    };
    return this.disk.reserved(step, acquire);
  }
}

async function letGo(held: Holding | undefined): Promise<void> {
  held?.early?.abort();
  (await held?.lease.catch(() => undefined))?.release();
}

async function linkFiles(folder: string, files: { path: string }[], dir: string): Promise<Lease> {
  await removeTree(dir);
  await mkdir(dir, { recursive: true });
  for (const { path } of files) await symlink(join(folder, path), join(dir, path));
  return { dir, release: () => undefined };
}
