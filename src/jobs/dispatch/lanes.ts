import type { Order, Outcome, Run } from '../../pipeline/order.js';
import { type Pipeline, stageNamed } from '../../pipeline/pipeline.js';
import type { StageFacts } from '../../pipeline/stages/stage.js';
import { LanePools } from './lane-pools.js';

export type LanePipeline = Pick<Pipeline, 'run' | 'prefetch' | 'close'>;

export interface LaneOptions {
  overlap?: boolean;
  /** The machine's memory. */
  ramBytes?: number;
}

interface LaneRun extends Omit<Run, 'devices'> {
  lane: number;
  /** Asked once the job's folder is ready. */
  mayStart: () => boolean | Promise<boolean>;
  /** Called if the variant gives up its lane before it ends. */
  onLeaveLane: () => void;
}

/**
 * Runs variants on this machine, for the bot or for a worker. With `overlap`, a variant gives up its lane when it
 * starts to publish, and the next job's source is fetched ahead, so that the GPU never waits.
 */
export class Lanes {
  /** The jobs for which this machine has a source or a folder. */
  readonly openWorkKeys = new Set<string>();
  readonly pools: LanePools;
  private readonly overlap: boolean;
  /** By work key: the clearing of a finished job's folders. */
  private readonly closing = new Map<string, Promise<void>>();
  /** What each order under way is transferring, if anything. */
  private readonly running = new Map<Order, StageFacts['transfer']>();
  private readonly prefetches = new Map<string, AbortController>();
  private next?: Order;

  constructor(
    private readonly pipeline: LanePipeline,
    private readonly devicesByLane: readonly (readonly number[])[],
    { overlap = false, ramBytes = Infinity }: LaneOptions,
  ) {
    this.overlap = overlap;
    this.pools = new LanePools(devicesByLane.length, ramBytes);
  }

  /** There is no outcome if the variant may not start. */
  async run(order: Order, { lane, mayStart, onLeaveLane, ...run }: LaneRun): Promise<Outcome | undefined> {
    const emit: Run['emit'] = (event) => {
      run.emit(event);
      if (event.type !== 'progress' || !this.running.has(order)) return;
      const { transfer } = stageNamed(event.stage) ?? {};
      // A job runs only one variant ahead of its uploads, or a ladder would pile up on the disk.
      const isSecond = [...this.running].some(
        ([other, its]) => other !== order && other.workKey === order.workKey && its === 'upload',
      );
      if (transfer === 'upload' && this.overlap && !isSecond) onLeaveLane();
      this.running.set(order, transfer);
      this.startPrefetch();
    };
    this.running.set(order, 'download');
    this.openWorkKeys.add(order.workKey);
    try {
      // A retry takes over the folder of the job before it, which may still be being cleared.
      await this.closing.get(order.workKey);
      if (!(await mayStart())) return undefined;
      return await this.pipeline.run(order, { ...run, emit, devices: this.devicesByLane[lane] ?? [] });
    } finally {
      this.running.delete(order);
    }
  }

  /** Names the source to fetch ahead, and stops fetching those of jobs that are neither wanted nor running. */
  prefetch(next: Order | undefined, wantedWorkKeys: readonly string[] = []): void {
    const needed = new Set([next?.workKey, ...wantedWorkKeys, ...this.runningWorkKeys()]);
    for (const [workKey, controller] of this.prefetches) {
      if (needed.has(workKey)) continue;
      controller.abort();
      this.prefetches.delete(workKey);
    }
    this.next = next;
    this.startPrefetch();
  }

  close(workKey: string, options: { keep: boolean }): void {
    this.openWorkKeys.delete(workKey);
    const closed = Promise.resolve(this.closing.get(workKey))
      .then(() => this.pipeline.close(workKey, options))
      .finally(() => this.closing.get(workKey) === closed && this.closing.delete(workKey));
    this.closing.set(workKey, closed);
  }

  /** Closes every job that is neither open nor running here. */
  closeAllBut(open: readonly string[], retriable: readonly string[]): void {
    const needed = new Set([...open, ...this.runningWorkKeys()]);
    for (const key of this.openWorkKeys) if (!needed.has(key)) this.close(key, { keep: retriable.includes(key) });
  }

  async onIdle(): Promise<void> {
    await this.pools.onIdle();
    await Promise.all(this.closing.values());
  }

  private runningWorkKeys(): string[] {
    return [...this.running.keys()].map(({ workKey }) => workKey);
  }

  private startPrefetch(): void {
    const { next } = this;
    // A download that a GPU is waiting for gets all the bandwidth.
    const isDownloading = [...this.running.values()].includes('download');
    if (!this.overlap || isDownloading || !next || this.prefetches.has(next.workKey)) return;
    const controller = new AbortController();
    this.prefetches.set(next.workKey, controller);
    this.openWorkKeys.add(next.workKey);
    void Promise.resolve(this.closing.get(next.workKey)).then(() => this.pipeline.prefetch(next, controller.signal));
  }
}

/** Deals the GPUs out among the jobs that run at once. With fewer GPUs than lanes, lanes share them in turn. */
export function devicesByLane(devices: readonly number[], lanes: number): number[][] {
  return Array.from({ length: lanes }, (_, lane) =>
    devices.filter((_, index) => (devices.length >= lanes ? index % lanes === lane : index === lane % devices.length)),
  );
}
