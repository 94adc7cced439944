import type { Session } from '../formats/chat/question.js';
import { freeRamBytes } from '../support/memory.js';

interface Loaded {
  session: Session;
  /** Lets go of its files. */
  release: () => Promise<void>;
  onCpu: boolean;
  timer?: NodeJS.Timeout;
}

interface Wanted {
  key: string;
  bytes: number;
  onCpu: boolean;
  load: () => Promise<Pick<Loaded, 'session' | 'release'>>;
}

const KEEP_MS = 10 * 60_000;
/** Enough to set two side by side. */
const MAX_LOADED = 2;

/** Keeps the latest quants that were talked to in memory, while no job needs it. */
export class LoadedQuants {
  /** Those that are not answering, the longest unused first. */
  private readonly idle = new Map<string, Loaded>();

  async use<T>({ key, bytes, onCpu, load }: Wanted, work: (session: Session) => Promise<T>): Promise<T> {
    if (this.idle.get(key)?.session.isOpen() === false) await this.unload(key);
    const known = this.take(key);
    if (!known) await this.makeRoom(bytes, onCpu);
    const loaded = known ?? { ...(await load()), onCpu };
    try {
      return await work(loaded.session);
    } finally {
      // Another lane may have loaded the same quant meanwhile.
      if (!loaded.session.isOpen() || this.idle.has(key)) await close(loaded);
      else this.idle.set(key, { ...loaded, timer: setTimeout(() => void this.unload(key), KEEP_MS).unref() });
    }
  }

  async unloadAll(): Promise<void> {
    await Promise.all([...this.idle.keys()].map((key) => this.unload(key)));
  }

  /** How much of a GPU's memory a quant takes is not known here, so one is all that it holds. */
  private async makeRoom(bytes: number, onCpu: boolean): Promise<void> {
    for (const [key, other] of this.idle) {
      const isCrowded = this.idle.size >= MAX_LOADED || freeRamBytes() < 2 * bytes;
      if (isCrowded || (!onCpu && !other.onCpu)) await this.unload(key);
    }
  }

  private take(key: string): Loaded | undefined {
    const loaded = this.idle.get(key);
    this.idle.delete(key);
    clearTimeout(loaded?.timer);
    return loaded;
  }

  private async unload(key: string): Promise<void> {
    const loaded = this.take(key);
    if (loaded) await close(loaded);
  }
}

async function close({ session, release }: Loaded): Promise<void> {
  await session.close();
  await release();
}
