import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Low } from 'lowdb';
import PQueue from 'p-queue';
import { unlessMissing } from '../support/files.js';
import { DurableFile, type StoreOptions } from './durable-file.js';
import { type ArchiveState, type Entry, FORMAT_VERSION, type Job, archiveSchema } from './schemas.js';

const DOCUMENT_NAME = /^(\d{4}-\d\d-\d\d_\d{3,})\.json(\.bak)?$/;
/** A busy day goes on in a further document, so that no write is large. */
const RECORDS_PER_DOCUMENT = 400;
/** One document is parsed while the next ones come from the disk. */
const READS_AT_ONCE = 4;

/** Finished jobs and settled ledger entries, in dated documents. All are read at start; only the newest is written. */
export class Archive {
  readonly jobs = new Map<number, Job>();
  readonly entries = new Map<string, Entry>();
  /** The few entries that can count towards a rank. */
  readonly grants: Entry[] = [];
  /** Where each member's quants were published. */
  readonly locations = new Map<string, Set<string>>();
  private readonly byMember = new Map<string, Entry[]>();
  private highestJobId = 0;
  private newest: { name: string; data: ArchiveState } | undefined;

  static async open(dir: string, options: StoreOptions): Promise<Archive> {
    const archive = new Archive(dir, options);
    const files = (await unlessMissing(readdir(dir))) ?? [];
    const names = new Set(files.sort().flatMap((file) => DOCUMENT_NAME.exec(file)?.[1] ?? []));
    const reading = new PQueue({ concurrency: READS_AT_ONCE });
    const reads = [...names].map((name) => async () => {
      const db = archive.document(name, { version: FORMAT_VERSION, jobs: [], ledger: [] });
      await db.read();
      return { name, data: db.data };
    });
    // A read may mend a file, so none may outlast a failure, after which the folder's lock is let go.
    const documents = await reading.addAll(reads).finally(() => reading.onIdle());
    for (const { data } of documents) archive.index(data);
    archive.newest = documents.at(-1);
    return archive;
  }

  private constructor(
    private readonly dir: string,
    private readonly options: StoreOptions,
  ) {}

  get lastJobId(): number {
    return this.highestJobId;
  }

  entriesOf(memberId: string): readonly Entry[] {
    return this.byMember.get(memberId) ?? [];
  }

  /** Skips what it already has, so a move that a crash cut short can be repeated. */
  async add(jobs: readonly Job[], entries: readonly Entry[]): Promise<void> {
    const added = {
      jobs: jobs.filter((job) => !this.jobs.has(job.id)),
      ledger: entries.filter((entry) => !this.entries.has(entry.id)),
    };
    if (added.jobs.length + added.ledger.length === 0) return;
    const { name, data } = this.openDocument();
    const db = this.document(name, {
      ...data,
      jobs: [...data.jobs, ...added.jobs],
      ledger: [...data.ledger, ...added.ledger],
    });
    await db.write();
    this.newest = { name, data: db.data };
    this.index(added);
  }

  private openDocument(): { name: string; data: ArchiveState } {
    const [newestDay = '', part = '0'] = this.newest?.name.split('_') ?? [];
    const today = new Date().toISOString().slice(0, 10);
    const isNewDay = today > newestDay;
    const { jobs = [], ledger = [] } = this.newest?.data ?? {};
    if (this.newest && !isNewDay && jobs.length + ledger.length < RECORDS_PER_DOCUMENT) return this.newest;
    const name = isNewDay ? `${today}_001` : `${newestDay}_${String(Number(part) + 1).padStart(3, '0')}`;
    return { name, data: { version: FORMAT_VERSION, jobs: [], ledger: [] } };
  }

  private document(name: string, data: ArchiveState): Low<ArchiveState> {
    return new Low(new DurableFile(join(this.dir, `${name}.json`), archiveSchema, this.options), data);
  }

  private index({ jobs, ledger }: Pick<ArchiveState, 'jobs' | 'ledger'>): void {
    for (const job of jobs) {
      this.jobs.set(job.id, job);
      addLocations(this.locations, job);
      this.highestJobId = Math.max(this.highestJobId, job.id);
    }
    for (const entry of ledger.filter(({ id }) => !this.entries.has(id))) {
      this.entries.set(entry.id, entry);
      if (entry.kind === 'grant') this.grants.push(entry);
      const entries = this.byMember.get(entry.memberId) ?? [];
      entries.push(entry);
      this.byMember.set(entry.memberId, entries);
    }
  }
}

export function addLocations(locations: Map<string, Set<string>>, { memberId, variants }: Job): void {
  for (const { status, result } of variants) {
    if (status === 'published' && result)
      locations.set(memberId, (locations.get(memberId) ?? new Set<string>()).add(result.location));
  }
}
