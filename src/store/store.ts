import { join } from 'node:path';
import { Low } from 'lowdb';
import PQueue from 'p-queue';
import { isLicenseFile } from '../model/inherited.js';
import type { Source, SourcePart } from '../model/source.js';
import { itemsOf } from '../pipeline/plan.js';
import { Refusal } from '../support/errors.js';
import { type Lock, tryLock } from '../support/lock.js';
import { Archive, addLocations } from './archive.js';
import { backUpOnce } from './backup.js';
import { type Busy, BusyTime } from './busy-time.js';
import { Credentials } from './credentials.js';
import { DurableFile, type StoreOptions, lostData } from './durable-file.js';
import { type Job, type JobId, type NumberedJob, isNumbered } from './job.js';
import { Members } from './members.js';
import {
  type FoundRepo,
  PublicationIndex,
  type StoredPublication,
  publicationKeyOf,
  publicationsIn,
} from './publications.js';
import { type Entry, FORMAT_VERSION, type QueueState, queueSchema } from './schemas.js';
import { Watches } from './watches.js';

export class Store {
  private readonly transactions = new PQueue({ concurrency: 1 });
  private closed = false;

  /** Locks the folder, unless the caller passes a lock that it already holds. */
  static async open(dir: string, given: StoreOptions & { lock?: Lock }): Promise<Store> {
    const lock = given.readOnly ? undefined : (given.lock ?? lockDataFolder(dir));
    const options = { ...given, beforeUpgrade: () => backUpOnce(dir, 'backup-format-1') };
    try {
      const empty: QueueState = { version: FORMAT_VERSION, pause: null, jobs: [], ledger: [] };
      const queue = new Low(new DurableFile(join(dir, 'queue.json'), queueSchema, options), empty);
      // Reading in this order, a reader beside a running bot misses no job being archived and no EXP behind a charge.
      await queue.read();
      const archive = await Archive.open(join(dir, 'archive'), options);
      const members = await Members.open(join(dir, 'members.json'), options);
      // Each file is written before anything that relies on it, so a missing one was lost.
      const hasHistory = archive.size > 0;
      if (archive.size < (queue.data.archived ?? 0)) throw lostData(`Part of ${join(dir, 'archive')}`, 'missing');
      if (hasHistory && queue.data === empty) throw lostData(join(dir, 'queue.json'), 'missing');
      if (members.size === 0 && (hasHistory || queue.data.ledger.length > 0)) {
        throw lostData(join(dir, 'members.json'), 'missing');
      }
      // The archive is written first, so its copy is the later one.
      queue.data.jobs = queue.data.jobs.filter((job) => !archive.hasJob(job.id));
      const watches = await Watches.open(join(dir, 'watches.json'), options);
      const credentials = await Credentials.open(join(dir, 'credentials.json'), options);
      return new Store(queue, archive, members, watches, credentials, lock);
    } catch (error) {
      lock?.release();
      throw error;
    }
  }

  private constructor(
    private queue: Low<QueueState>,
    readonly archive: Archive,
    readonly members: Members,
    readonly watches: Watches,
    readonly credentials: Credentials,
    private readonly lock: Lock | undefined,
  ) {}

  /** The state as saved. Change it only through `update`. */
  get state(): Readonly<QueueState> {
    return this.queue.data;
  }

  /** The open jobs and the latest finished ones, oldest first, without trials. */
  recentJobs(): NumberedJob[] {
    return oldestFirst([...this.archive.recentJobs, ...this.unarchivedJobs().filter(isNumbered)]);
  }

  /** Reads the given jobs, or all without `ids`, oldest first. Unknown ids are skipped. */
  async readJobs(ids?: readonly JobId[]): Promise<Job[]> {
    const open = this.unarchivedJobs().filter(({ id }) => ids?.includes(id) ?? true);
    return oldestFirst([...(await this.archive.readJobs(ids ?? this.archive.jobIds())), ...open]);
  }

  /** Every job for a model, oldest first. */
  jobsFor(sourceId: string): Promise<Job[]> {
    const open = this.state.jobs.filter(({ source }) => source.id === sourceId).map(({ id }) => id);
    return this.readJobs([...this.archive.jobIdsFor(sourceId), ...open]);
  }

  /** An adapter's own quants count for its merges into other bases too, so that a mirror cannot lift a takedown. */
  publicationsOf(source: Source): StoredPublication[] {
    const keys = new Set([source, { ...source, hasOtherBase: false }].map(publicationKeyOf));
    const open = this.unarchivedJobs().filter((job) => keys.has(publicationKeyOf(job.source)));
    return [...[...keys].flatMap((key) => this.archive.publications.get(key)), ...open.flatMap(publicationsIn)];
  }

  /** The repos that jobs have published to and that have all these words in their rows, the latest first. */
  findRepos(words: readonly string[]): FoundRepo[] {
    const seen = new Set<string>();
    return this.findPublications(words).filter(({ repo }) => seen.size < seen.add(repo).size);
  }

  /** The same, with a row for each time that a variant was published or found. */
  findPublications(words: readonly string[]): FoundRepo[] {
    const open = new PublicationIndex();
    for (const job of this.unarchivedJobs()) open.add(job);
    return [...open.find(words), ...this.archive.publications.find(words)].sort((a, b) => b.jobId - a.jobId);
  }

  busySince(time: number): Busy[] {
    const open = new BusyTime();
    for (const job of this.unarchivedJobs()) open.add(job);
    return [...this.archive.busyTime.since(time), ...open.since(time)];
  }

  /** Newest first. */
  finishedJobIdsOf(memberId: string): number[] {
    const unannounced = this.unarchivedJobs()
      .filter(isNumbered)
      .filter((it) => it.memberId === memberId && it.finishedAt !== undefined);
    return [...this.archive.jobNumbersOf(memberId), ...unannounced.map(({ id }) => id)].sort((a, b) => b - a);
  }

  /** Counts each member's quants by location, so that a retried job does not count one twice. */
  quantCounts(): Map<string, number> {
    const locations = new Map(this.archive.locations);
    for (const job of this.state.jobs) {
      // The set is copied, as the archive's own must not change.
      locations.set(job.memberId, new Set(locations.get(job.memberId)));
      addLocations(locations, job);
    }
    return new Map([...locations].map(([memberId, { size }]) => [memberId, size]));
  }

  allEntries(): Entry[] {
    return [...this.archive.entries.values(), ...this.unarchivedEntries()];
  }

  grants(): Entry[] {
    return [...this.archive.grants, ...this.unarchivedEntries().filter((it) => it.kind === 'grant')];
  }

  entriesOf(memberId: string): Entry[] {
    return [...this.archive.entriesOf(memberId), ...this.unarchivedEntries().filter((it) => it.memberId === memberId)];
  }

  /** Runs transactions one at a time, each on a draft that takes effect once it is on disk. */
  update<T>(change: (draft: QueueState) => T | Promise<T>): Promise<T> {
    if (this.closed) return Promise.reject(new Refusal('stopping', 'The bot is stopping. Try again when it is back.'));
    return this.transactions.add(async () => {
      const next = new Low(this.queue.adapter, structuredClone(this.queue.data));
      const result = await change(next.data);
      await next.write();
      this.queue = next;
      return result;
    });
  }

  /** Moves the chosen jobs to the archive, with every ledger entry that no open job needs. */
  archiveWhere(isDone: (job: Job) => boolean): Promise<void> {
    return this.update(async (draft) => {
      const open = draft.jobs.filter((job) => !isDone(job));
      const isOpen = (entry: Entry): boolean => entry.kind !== 'grant' && open.some((job) => job.id === entry.jobId);
      await this.archive.add(
        draft.jobs.filter(isDone).map(withoutFileList),
        draft.ledger.filter((entry) => !isOpen(entry)),
      );
      draft.archived = this.archive.size;
      draft.jobs = open;
      draft.ledger = draft.ledger.filter(isOpen);
    });
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([this.transactions.onIdle(), this.watches.close(), this.credentials.close()]);
    await this.members.close().finally(() => this.lock?.release());
  }

  private unarchivedJobs(): Job[] {
    return this.state.jobs.filter((job) => !this.archive.hasJob(job.id));
  }

  private unarchivedEntries(): Entry[] {
    return this.state.ledger.filter((entry) => !this.archive.entries.has(entry.id));
  }
}

export function lockDataFolder(dir: string): Lock {
  const lock = tryLock(join(dir, 'quantsmith.lock'), 'exclusive');
  if (lock) return lock;
  throw new Refusal('already_running', `Another Quantsmith is using ${dir}. Stop it first, or set another DATA_DIR.`);
}

function oldestFirst<T extends Job>(jobs: T[]): T[] {
  return jobs.sort((a, b) => (isNumbered(a) && isNumbered(b) ? a.id - b.id : a.createdAt - b.createdAt));
}

/** The list can be most of a job's size, and only a retry would read it again. Cards need the licences. */
function withoutFileList(job: Job): Job {
  const retriable = itemsOf(job).some(({ result, findings }) => !result && !findings);
  const trimmed = <Part extends SourcePart>(part: Part): Part => ({
    ...part,
    files: part.files.filter(({ path }) => isLicenseFile(path)),
  });
  const { base } = job.source;
  return retriable ? job : { ...job, source: { ...trimmed(job.source), ...(base && { base: trimmed(base) }) } };
}
