import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Low } from 'lowdb';
import { unlessMissing } from '../support/files.js';
import { encodeInLines, readJobLines } from './archive-lines.js';
import { BusyTime } from './busy-time.js';
import { DurableFile, type StoreOptions } from './durable-file.js';
import { type Job, type JobId, type NumberedJob, isNumbered, variantsOf } from './job.js';
import { PublicationIndex } from './publications.js';
import { type ArchiveState, type Entry, FORMAT_VERSION, archiveSchema } from './schemas.js';

const DOCUMENT_NAME = /^(\d{4}-\d\d-\d\d_\d{3,})\.json(\.bak)?$/;
/** A busy day is split into several documents, so that no write is large. */
const RECORDS_PER_DOCUMENT = 400;
const RECENT_JOBS = 200;

/**
 * Finished jobs and settled ledger entries, in dated documents. All are checked at start, and only the newest is written.
 * The ledger stays in memory. Jobs, which are far larger, are read again when asked for.
 */
export class Archive {
  /** Oldest first. */
  recentJobs: readonly NumberedJob[] = [];
  readonly entries = new Map<string, Entry>();
  /** Grants are listed apart, as only they can count towards a rank. */
  readonly grants: Entry[] = [];
  /** Where each member's quants were published. */
  readonly locations = new Map<string, Set<string>>();
  readonly publications = new PublicationIndex();
  readonly busyTime = new BusyTime();
  private readonly byMember = new Map<string, Entry[]>();
  private readonly jobIndex = new Map<JobId, { documentName: string; position: number }>();
  /** It leaves out trials, which are no part of anyone's history. */
  private readonly numbersByMember = new Map<string, number[]>();
  private readonly bySource = new Map<string, JobId[]>();
  private highestJobId = 0;
  private newest: { name: string; data: ArchiveState } | undefined;

  static async open(dir: string, options: StoreOptions): Promise<Archive> {
    const archive = new Archive(dir, options);
    const files = (await unlessMissing(readdir(dir))) ?? [];
    const names = new Set(files.sort().flatMap((file) => DOCUMENT_NAME.exec(file)?.[1] ?? []));
    for (const name of names) {
      archive.newest = { name, data: await archive.read(name) };
      archive.index(name, archive.newest.data);
    }
    return archive;
  }

  private constructor(
    private readonly dir: string,
    private readonly options: StoreOptions,
  ) {}

  get lastJobId(): number {
    return this.highestJobId;
  }

  /** Counts both jobs and ledger entries. */
  get size(): number {
    return this.jobIndex.size + this.entries.size;
  }

  hasJob(id: JobId): boolean {
    return this.jobIndex.has(id);
  }

  jobIds(): JobId[] {
    return [...this.jobIndex.keys()];
  }

  jobNumbersOf(memberId: string): readonly number[] {
    return this.numbersByMember.get(memberId) ?? [];
  }

  jobIdsFor(sourceId: string): readonly JobId[] {
    return this.bySource.get(sourceId) ?? [];
  }

  /** Returns the jobs in no particular order, and skips unknown ids. */
  async readJobs(ids: readonly JobId[]): Promise<Job[]> {
    const wanted = new Set(ids);
    const found: Job[] = this.recentJobs.filter((job) => wanted.delete(job.id));
    const byDocument = new Map<string, [position: number, id: JobId][]>();
    for (const id of wanted) {
      const place = this.jobIndex.get(id);
      if (place) addTo(byDocument, place.documentName, [place.position, id]);
    }
    for (const [name, own] of byDocument) {
      // Read-only, since repairing a document could race with a write to it.
      const jobs =
        (await readJobLines(this.pathOf(name), new Map(own))) ??
        (await this.read(name, { ...this.options, readOnly: true })).jobs;
      found.push(...jobs.filter((job) => wanted.has(job.id)));
    }
    return found;
  }

  entriesOf(memberId: string): readonly Entry[] {
    return this.byMember.get(memberId) ?? [];
  }

  /** Skips what it already has, so a move that a crash cut short can be repeated. */
  async add(jobs: readonly Job[], entries: readonly Entry[]): Promise<void> {
    const added = {
      jobs: jobs.filter((job) => !this.hasJob(job.id)),
      ledger: entries.filter((entry) => !this.entries.has(entry.id)),
    };
    if (added.jobs.length + added.ledger.length === 0) return;
    const { name, data } = this.documentToAppendTo();
    const db = this.document(name, {
      ...data,
      jobs: [...data.jobs, ...added.jobs],
      ledger: [...data.ledger, ...added.ledger],
    });
    await db.write();
    this.newest = { name, data: db.data };
    this.index(name, added, data.jobs.length);
  }

  private documentToAppendTo(): { name: string; data: ArchiveState } {
    const [newestDay = '', part = '0'] = this.newest?.name.split('_') ?? [];
    const today = new Date().toISOString().slice(0, 10);
    const isNewDay = today > newestDay;
    const { jobs = [], ledger = [] } = this.newest?.data ?? {};
    if (this.newest && !isNewDay && jobs.length + ledger.length < RECORDS_PER_DOCUMENT) return this.newest;
    const name = isNewDay ? `${today}_001` : `${newestDay}_${String(Number(part) + 1).padStart(3, '0')}`;
    return { name, data: { version: FORMAT_VERSION, jobs: [], ledger: [] } };
  }

  private async read(name: string, options = this.options): Promise<ArchiveState> {
    const db = this.document(name, { version: FORMAT_VERSION, jobs: [], ledger: [] }, options);
    await db.read();
    return db.data;
  }

  private document(name: string, data: ArchiveState, options = this.options): Low<ArchiveState> {
    return new Low(new DurableFile(this.pathOf(name), archiveSchema, options, encodeInLines), data);
  }

  private pathOf(name: string): string {
    return join(this.dir, `${name}.json`);
  }

  private index(
    documentName: string,
    { jobs, ledger }: Pick<ArchiveState, 'jobs' | 'ledger'>,
    firstPosition = 0,
  ): void {
    this.recentJobs = [...this.recentJobs, ...jobs.filter(isNumbered)].slice(-RECENT_JOBS);
    for (const [at, job] of jobs.entries()) {
      if (isNumbered(job) && !this.hasJob(job.id)) addTo(this.numbersByMember, job.memberId, job.id);
      this.jobIndex.set(job.id, { documentName, position: firstPosition + at });
      addTo(this.bySource, job.source.id, job.id);
      addLocations(this.locations, job);
      this.publications.add(job);
      this.busyTime.add(job);
      if (typeof job.id === 'number') this.highestJobId = Math.max(this.highestJobId, job.id);
    }
    for (const entry of ledger.filter(({ id }) => !this.entries.has(id))) {
      this.entries.set(entry.id, entry);
      if (entry.kind === 'grant') this.grants.push(entry);
      addTo(this.byMember, entry.memberId, entry);
    }
  }
}

function addTo<T>(lists: Map<string, T[]>, key: string, item: T): void {
  // Most lists keep one item, and pushing to an empty one would reserve room for seventeen.
  if (!lists.get(key)?.push(item)) lists.set(key, [item]);
}

export function addLocations(locations: Map<string, Set<string>>, job: Job): void {
  const { memberId } = job;
  for (const { status, result } of variantsOf(job)) {
    if (status === 'published')
      locations.set(memberId, (locations.get(memberId) ?? new Set<string>()).add(result.location));
  }
}
