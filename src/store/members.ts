import { setImmediate as nextTurn } from 'node:timers/promises';
import { Low } from 'lowdb';
import { DurableFile, type StoreOptions } from './durable-file.js';
import { FORMAT_VERSION, type MemberRow, type MembersState, membersSchema } from './schemas.js';

/** Short enough that a crash loses under two seconds of chat, even while a write is under way. */
const BATCH_MS = 1000;
/** Encoding this many rows takes about a millisecond. */
const ROWS_PER_SLICE = 4000;

export interface Member {
  id: string;
  startingBalance: number;
  chatExp: number;
}

/** One number per member, stored without an object for each. */
export interface Column {
  values: number[];
  idAt(index: number): string | undefined;
  indexOf(id: string): number | undefined;
}

/** The chat EXP counters. They change in memory and are saved in batches. */
export class Members {
  private readonly indexes = new Map<string, number>();
  /** A flat copy of each row's chat EXP, which makes ranking many times faster. */
  private readonly totals: number[] = [];
  private dirty = false;
  private timer: NodeJS.Timeout | undefined;
  private writing = Promise.resolve();

  static async open(path: string, options: StoreOptions): Promise<Members> {
    const empty: MembersState = { version: FORMAT_VERSION, day: '', members: [] };
    const db = new Low(new DurableFile(path, membersSchema, options, encode), empty);
    await db.read();
    return new Members(db, options);
  }

  private constructor(
    private readonly db: Low<MembersState>,
    private readonly options: StoreOptions,
  ) {
    for (const row of db.data.members) this.index(row);
  }

  get size(): number {
    return this.indexes.size;
  }

  get(id: string): Member | undefined {
    const row = this.rowOf(id);
    return row && { id, startingBalance: row[1], chatExp: row[2] };
  }

  /** Returns a copy, which the caller may change. */
  chatExpColumn(): Column {
    return {
      values: this.totals.slice(),
      idAt: (index) => this.db.data.members[index]?.[0],
      indexOf: (id) => this.indexes.get(id),
    };
  }

  *all(): Iterable<Member> {
    for (const [id, startingBalance, chatExp] of this.db.data.members) yield { id, startingBalance, chatExp };
  }

  /** The starting balance is stored, so that changing the setting later leaves existing members as they are. */
  enrol(id: string, startingBalance: number): void {
    if (this.indexes.has(id)) return;
    const row: MemberRow = [id, startingBalance, 0, 0];
    this.index(row);
    this.db.data.members.push(row);
    this.markDirty();
  }

  chatExpOn(day: string, id: string): number {
    return day === this.db.data.day ? (this.rowOf(id)?.[3] ?? 0) : 0;
  }

  addChatExp(day: string, id: string, amount: number): void {
    if (day !== this.db.data.day) {
      for (const row of this.db.data.members) row[3] = 0;
      this.db.data.day = day;
    }
    const index = this.indexes.get(id) ?? -1;
    const row = this.db.data.members[index];
    if (!row) throw new Error(`Member ${id} is not enrolled`);
    row[2] += amount;
    row[3] += amount;
    this.totals[index] = row[2];
    this.markDirty();
  }

  /** Resolves once every change made so far is on disk. */
  save(): Promise<void> {
    const write = async (): Promise<void> => {
      if (!this.dirty) return;
      this.dirty = false;
      await this.db.write().catch((error: unknown) => {
        this.markDirty();
        throw error;
      });
    };
    this.writing = this.writing.then(write, write);
    return this.writing;
  }

  async close(): Promise<void> {
    await this.save().finally(() => clearTimeout(this.timer));
  }

  private rowOf(id: string): MemberRow | undefined {
    return this.db.data.members[this.indexes.get(id) ?? -1];
  }

  private index(row: MemberRow): void {
    this.indexes.set(row[0], this.totals.length);
    this.totals.push(row[2]);
  }

  private markDirty(): void {
    this.dirty = true;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.save().catch((error: unknown) =>
        this.options.log.error('Could not save chat EXP; will try again', { error }),
      );
    }, BATCH_MS);
  }
}

/**
 * Encodes in slices, so that commands are answered in between. Rows are independent and never removed, so one that
 * changes meanwhile is saved either now or in the next batch.
 */
async function encode({ version, day, members }: MembersState): Promise<Buffer> {
  const parts = [Buffer.from(`{"version":${version},"day":${JSON.stringify(day)},"members":[`)];
  for (let start = 0; start < members.length;) {
    const rows = members.slice(start, start + ROWS_PER_SLICE);
    parts.push(Buffer.from((start > 0 ? ',' : '') + JSON.stringify(rows).slice(1, -1)));
    start += rows.length;
    await nextTurn();
  }
  return Buffer.concat([...parts, Buffer.from(']}')]);
}
