import { mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import PQueue from 'p-queue';
import { cacheEntryOf } from '../formats/quant.js';
import { type SourceCache, keyOf } from '../hub/download/cache.js';
import type { PinnedFiles } from '../hub/download/download.js';
import { nameBeside } from '../model/adapter/files.js';
import { type SourcePart, partsOf } from '../model/source.js';
import { placeIn, removeTree } from '../support/files.js';
import type { Progress } from '../support/progress.js';
import { type Disk, type Step, WAITING_FOR_DISK } from './disk.js';
import type { ErrandOrder, Order, SourceOrder } from './order.js';
import { transferMeter } from './transfer-meter.js';
import type { Workspace } from './workspace.js';

export interface SourceParts {
  cache: SourceCache;
  /** Holds finished quants for a while, as someone who tries one tends to go on. */
  quantCache?: SourceCache;
  workspace: Workspace;
  disk: Disk;
  /** May refuse a source that is not here yet. A worker's converter is not the one that pre-flight asked. */
  beforeDownload?: (order: SourceOrder) => Promise<void>;
}

export interface Lease {
  dir: string;
  release(): void;
}

interface OpenSource {
  lease: Promise<Lease>;
  diskBytes: number;
  /** Set while it is only prefetched, so that it can be given up. */
  early?: AbortController;
}

/** Holds each job's source from its download to its end, so that the cache cannot evict it in between. */
export class OpenSources {
  private readonly open = new Map<string, OpenSource>();
  /** How far each early download has come, for the first variant to report. */
  private readonly earlyProgress = new Map<string, Progress>();
  /** A job's first variant may catch up with its early download, and both then make the same links. */
  private readonly linking = new PQueue({ concurrency: 1 });

  constructor(private readonly parts: SourceParts) {}

  /** Returns a folder that holds the source's chosen files and nothing else. */
  async fetch(order: SourceOrder, signal: AbortSignal, report: (progress?: Progress) => void): Promise<string> {
    const held = this.open.get(order.workKey);
    if (held && !held.early) return (await held.lease).dir;
    report(held && this.earlyProgress.get(order.workKey));
    // The new lease joins a download that began early, so the old one is kept until then.
    const { lease } = this.hold(order, signal, { report });
    return (await lease.finally(() => closeSource(held))).dir;
  }

  /** Holds an errand's quant until it is released. */
  async fetchQuant(order: ErrandOrder, signal: AbortSignal, report: (progress?: Progress) => void): Promise<Lease> {
    const { quant } = order;
    report();
    if (quant.folder !== undefined) return { dir: quant.folder, release: () => undefined };
    return this.download(cacheEntryOf(quant), order, signal, report, this.parts.quantCache);
  }

  /** Downloads ahead of the job's turn, if the disk has room. A failure is left for that turn to meet. */
  prefetch(order: SourceOrder, signal: AbortSignal): void {
    if (this.open.has(order.workKey)) return;
    const early = new AbortController();
    this.hold(order, AbortSignal.any([signal, early.signal]), { early });
  }

  async release(workKey: string): Promise<void> {
    const held = this.open.get(workKey);
    this.open.delete(workKey);
    await closeSource(held);
    this.earlyProgress.delete(workKey);
  }

  /** Evicts unused sources. A prefetched one is given up only when nothing else would help. */
  makeRoomFor(source: PinnedFiles): Step['makeRoom'] {
    return async (bytes, isStuck) => {
      for (const [workKey, { early }] of this.open) if (isStuck && early) await this.release(workKey);
      const { freedBytes = 0 } = (await this.parts.quantCache?.makeRoom(bytes, source)) ?? {};
      if (freedBytes < bytes) await this.parts.cache.makeRoom(bytes - freedBytes, source);
    };
  }

  private hold(
    order: SourceOrder,
    signal: AbortSignal,
    { early, report }: { early?: AbortController; report?: (progress: Progress) => void },
  ): OpenSource {
    const { workKey, diskBytes } = order;
    const lease = this.assemble(order, signal, report);
    const opened = { lease, diskBytes, early };
    this.open.set(workKey, opened);
    lease.catch(() => this.open.get(workKey) === opened && this.open.delete(workKey));
    return opened;
  }

  /** A single repo is read in the cache. A local folder, or an adapter with its base, gets a folder of links. */
  private async assemble(
    order: SourceOrder,
    signal: AbortSignal,
    report?: (progress: Progress) => void,
  ): Promise<Lease> {
    const { source, workKey } = order;
    if (source.folder === undefined && !source.base) return this.download(source, order, signal, report);
    const leases: Lease[] = [];
    const release = (): void => leases.forEach((lease) => lease.release());
    const links = new Map<string, string>();
    try {
      for (const part of partsOf<SourcePart>(source)) {
        const lease = part.folder === undefined ? await this.download(part, order, signal, report) : undefined;
        if (lease) leases.push(lease);
        for (const file of part.files)
          links.set(
            part === source ? file.path : nameBeside(source.files, file),
            join(lease?.dir ?? part.folder ?? '', file.path),
          );
      }
      const dir = join(this.parts.workspace.sharedDirOf(workKey), 'source');
      await this.linking.add(() => linkFiles(links, dir));
      return { dir, release };
    } catch (error) {
      release();
      throw error;
    }
  }

  private async download(
    part: PinnedFiles,
    order: Order,
    signal: AbortSignal,
    report?: (progress: Progress) => void,
    cache = this.parts.cache,
  ): Promise<Lease> {
    const onProgress = transferMeter((progress) => {
      if (report) report(progress);
      else this.earlyProgress.set(order.workKey, progress);
    });
    const acquire = (): Promise<Lease> => cache.acquire(part, { signal, onProgress });
    const needs = (): Promise<number> => cache.missingBytes(part);
    if ((await needs()) === 0) return acquire();
    if (order.kind !== 'reply' && order.kind !== 'refresh' && part.key === undefined)
      await this.parts.beforeDownload?.(order);
    const step = {
      needs,
      key: `${part.id}@${keyOf(part)}`,
      // With room left for the hungriest variant, downloads can never leave every job unable to go on.
      headroomBytes: Math.max(order.diskBytes, ...[...this.open.values()].map((it) => it.diskBytes)),
      makeRoom: this.makeRoomFor(part),
      optional: report === undefined,
      onWait: () => report?.(WAITING_FOR_DISK),
      signal,
    };
    const release = await this.parts.disk.reserve(step);
    return acquire().finally(release);
  }
}

async function closeSource(held: OpenSource | undefined): Promise<void> {
  held?.early?.abort();
  (await held?.lease.catch(() => undefined))?.release();
}

async function linkFiles(targets: ReadonlyMap<string, string>, dir: string): Promise<void> {
  await removeTree(dir);
  await mkdir(dir, { recursive: true });
  for (const [name, target] of targets) await symlink(target, await placeIn(dir, name));
}
