import type { Source } from '../model/source.js';
import type { Published } from '../publishing/takedowns.js';
import type { Job } from './job.js';

/** A variant that a job has published or found published. All of these stay in memory, to tell a takedown by. */
export interface StoredPublication extends Published {
  jobId: number;
  at?: number;
}

export function publicationsIn(job: Job): StoredPublication[] {
  if (job.kind !== 'quantize') return [];
  return job.variants.flatMap(({ recipe: { format, label }, result, publishedAt: at }) =>
    result ? [{ jobId: job.id, at, repo: result.repo, format, label }] : [],
  );
}

/** The same for every commit of a model. Private quants stand apart, and so do those of a merge into another base. */
export function publicationKeyOf({ id, private: isPrivate, base, hasOtherBase }: Source): string {
  return [id, isPrivate, hasOtherBase && base?.id].filter(Boolean).join(' ');
}

type Row = [jobId: number, at: number | null, repo: string, format: string, label: string];

/** The publications of archived jobs. They are held as JSON text, which takes a third of the memory of objects. */
export class PublicationIndex {
  private readonly rowsByKey = new Map<string, string>();

  add(job: Job): void {
    const rows = publicationsIn(job).map((it): Row => [it.jobId, it.at ?? null, it.repo, it.format, it.label]);
    if (rows.length === 0) return;
    const key = publicationKeyOf(job.source);
    const texts = [this.rowsByKey.get(key) ?? [], rows.map((row) => JSON.stringify(row))].flat();
    this.rowsByKey.set(key, texts.join());
  }

  /** By `publicationKeyOf`. */
  get(key: string): StoredPublication[] {
    const rows = JSON.parse(`[${this.rowsByKey.get(key) ?? ''}]`) as Row[];
    return rows.map(([jobId, at, repo, format, label]) => ({ jobId, at: at ?? undefined, repo, format, label }));
  }
}
