import { EventEmitter, once } from 'node:events';
import PQueue from 'p-queue';
import { sum } from '../../support/format.js';

export interface Turn {
  id?: string;
  priority?: number;
  /** The lane to use if it is free. */
  preferred?: number;
  onCpu?: boolean;
  ramBytes?: number;
}

interface Pool {
  queue: PQueue;
  free: Set<number>;
  atWork: Set<Turn>;
}

/** Work on the CPU has lanes of its own beside the GPUs', and the two kinds run side by side while the RAM holds both. */
export class LanePools {
  private readonly gpu: Pool;
  private readonly cpu: Pool;
  private readonly events = new EventEmitter().setMaxListeners(0);

  constructor(
    lanes: number,
    private readonly ramBytes: number,
  ) {
    const newPool = (): Pool => ({
      queue: new PQueue({ concurrency: lanes }),
      free: new Set(Array(lanes).keys()),
      atWork: new Set(),
    });
    [this.gpu, this.cpu] = [newPool(), newPool()];
  }

  /** Gives `work` a lane when one is free. */
  occupy(work: (lane: number) => Promise<void>, turn: Turn = {}): void {
    const { queue, free, atWork } = this.poolOf(turn);
    void queue.add(async () => {
      while (!fitsBeside(turn, [...this.gpu.atWork, ...this.cpu.atWork], this.ramBytes))
        await once(this.events, 'left');
      const [firstFree = 0] = free;
      const lane = turn.preferred !== undefined && free.has(turn.preferred) ? turn.preferred : firstFree;
      free.delete(lane);
      atWork.add(turn);
      await work(lane).finally(() => {
        free.add(lane);
        atWork.delete(turn);
        this.events.emit('left');
      });
    }, turn);
  }

  setPriority(turn: Turn & { id: string; priority: number }): void {
    try {
      this.poolOf(turn).queue.setPriority(turn.id, turn.priority);
    } catch (error) {
      // It has left the queue, and is waiting for memory.
      if (!(error instanceof ReferenceError)) throw error;
    }
  }

  async onIdle(): Promise<void> {
    await Promise.all([this.gpu.queue.onIdle(), this.cpu.queue.onIdle()]);
  }

  private poolOf({ onCpu }: Turn): Pool {
    return onCpu ? this.cpu : this.gpu;
  }
}

/** How many of one kind run at once is the operator's choice, so memory counts only beside the other kind. */
export function fitsBeside(turn: Turn, atWork: readonly Turn[], ramBytes: number): boolean {
  if (atWork.every((it) => Boolean(it.onCpu) === Boolean(turn.onCpu))) return true;
  return sum([turn, ...atWork].map((it) => it.ramBytes ?? 0)) <= ramBytes;
}
