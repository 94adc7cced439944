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
