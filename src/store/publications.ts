import type { Source } from '../model/source.js';
import { isClosed } from '../publishing/homes.js';
import type { Published } from '../publishing/takedowns.js';
import type { Job } from './job.js';

/** A variant that a job has published or found published. All of these stay in memory, to tell a takedown by. */
export interface StoredPublication extends Published {
  jobId: number;
  at?: number;
  /** As in `Source`. */
  pinned?: boolean;
}

export interface FoundRepo extends StoredPublication {
  modelId: string;
  /** The model is private. */
  isClosed: boolean;
}

export function publicationsIn(job: Job): StoredPublication[] {
  if (!('variants' in job)) return [];
  const { pinned } = job.source;
  return job.variants.flatMap(({ recipe: { format, label }, result, publishedAt: at }) =>
    result ? [{ jobId: job.id, at, repo: result.repo, format, label, pinned }] : [],
  );
}

/** The same for every commit of a model. Private quants stand apart, and so do those of a merge into another base. */
export function publicationKeyOf(source: Source): string {
  const { id, base, hasOtherBase } = source;
  return [id, isClosed(source), hasOtherBase && base?.id].filter(Boolean).join(' ');
}

type Row = [jobId: number, at: number | null, repo: string, format: string, label: string, pinned?: 1];

/** The publications of archived jobs. They are held as JSON text, which takes a third of the memory of objects. */
export class PublicationIndex {
  private readonly rowsByKey = new Map<string, string>();
  /** What a search for no words finds. The catalogue opens with that, and it is kept only while memory allows. */
  private all: WeakRef<FoundRepo[]> | undefined;

  add(job: Job): void {
    const rows = publicationsIn(job).map(({ jobId, at = null, repo, format, label, pinned }): Row =>
      pinned ? [jobId, at, repo, format, label, 1] : [jobId, at, repo, format, label],
    );
    if (rows.length === 0) return;
    const key = publicationKeyOf(job.source);
    this.all = undefined;
    const texts = [this.rowsByKey.get(key) ?? [], rows.map((row) => JSON.stringify(row))].flat();
    this.rowsByKey.set(key, texts.join());
  }

  /** By `publicationKeyOf`. */
  get(key: string): StoredPublication[] {
    const rows = JSON.parse(`[${this.rowsByKey.get(key) ?? ''}]`) as Row[];
    return rows.map(([jobId, at, repo, format, label, pinned]) => ({
      jobId,
      at: at ?? undefined,
      repo,
      format,
      label,
      pinned: pinned === 1,
    }));
  }

  /** Each word, in any case, must be in the model's id, the repo's or the label. */
  find(words: readonly string[]): readonly FoundRepo[] {
    if (words.length > 0) return this.search(words);
    const all = this.all?.deref() ?? this.search([]).sort((a, b) => b.jobId - a.jobId);
    this.all = new WeakRef(all);
    return all;
  }

  private search(words: readonly string[]): FoundRepo[] {
    // Patterns read the text in place, where lowering its case would copy all of it.
    const patterns = words.map((word) => new RegExp(word.replace(/[^\w]/g, '\\$&'), 'i'));
    const hasAll = (...texts: string[]): boolean => patterns.every((pattern) => texts.some((it) => pattern.test(it)));
    return [...this.rowsByKey]
      .filter(([key, rows]) => hasAll(key, rows))
      .flatMap(([key]) => {
        const [modelId = '', mark] = key.split(' ');
        return this.get(key).map((it) => ({ ...it, modelId, isClosed: mark === 'true' }));
      })
      .filter(({ modelId, repo, label }) => hasAll(modelId, repo, label));
  }
}
