import { Low } from 'lowdb';
import { DurableFile, type StoreOptions } from './durable-file.js';
import { FORMAT_VERSION, type MemberRow, type MembersState, membersSchema } from './schemas.js';

/** Short enough that a crash loses under two seconds of chat, even while a write is under way. */
const BATCH_MS = 1000;

export interface Member {
  id: string;
  startingBalance: number;
  chatExp: number;
}

/** The chat EXP counters. They change in memory and are saved in batches. */
export class Members {
  private readonly rows: Map<string, MemberRow>;
  private dirty = false;
  private timer: NodeJS.Timeout | undefined;
  private writing = Promise.resolve();

  static async open(path: string, options: StoreOptions): Promise<Members> {
    const empty: MembersState = { version: FORMAT_VERSION, day: '', members: [] };
    const db = new Low(new DurableFile(path, membersSchema, options), empty);
    await db.read();
    return new Members(db, options);
  }

  private constructor(
    private readonly db: Low<MembersState>,
    private readonly options: StoreOptions,
  ) {
    this.rows = new Map(db.data.members.map((row) => [row[0], row]));
  }

  get size(): number {
    return this.rows.size;
  }

  get(id: string): Member | undefined {
    const row = this.rows.get(id);
    return row && { id, startingBalance: row[1], chatExp: row[2] };
  }

  *all(): Iterable<Member> {
    for (const [id, startingBalance, chatExp] of this.db.data.members) yield { id, startingBalance, chatExp };
  }

  /** The starting balance is stored, so that changing the setting later leaves existing members as they are. */
  enrol(id: string, startingBalance: number): void {
    if (this.rows.has(id)) return;
    const row: MemberRow = [id, startingBalance, 0, 0];
    this.rows.set(id, row);
    this.db.data.members.push(row);
    this.touch();
  }

  chatExpOn(day: string, id: string): number {
    return day === this.db.data.day ? (this.rows.get(id)?.[3] ?? 0) : 0;
  }

  /** For a member who is enrolled. */
  addChatExp(day: string, id: string, amount: number): void {
    if (day !== this.db.data.day) {
      for (const row of this.db.data.members) row[3] = 0;
      this.db.data.day = day;
    }
    const row = this.rows.get(id);
    if (!row) throw new Error(`Member ${id} is not enrolled`);
    row[2] += amount;
    row[3] += amount;
    this.touch();
  }

  /** Resolves once every change made so far is on disk. */
  save(): Promise<void> {
    const write = async (): Promise<void> => {
      if (!this.dirty) return;
      this.dirty = false;
      await this.db.write().catch((error: unknown) => {
        this.touch();
        throw error;
      });
    };
    this.writing = this.writing.then(write, write);
    return this.writing;
  }

  async close(): Promise<void> {
    await this.save().finally(() => clearTimeout(this.timer));
  }

  private touch(): void {
    this.dirty = true;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.save().catch((error: unknown) =>
        this.options.log.error('Could not save chat EXP; will try again', { error }),
      );
    }, BATCH_MS);
  }
}
