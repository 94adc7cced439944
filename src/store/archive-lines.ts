// An archive's document is plain JSON with each job on a line of its own, so that one job is read without parsing the rest.
import { readFile } from 'node:fs/promises';
import { unlessMissing } from '../support/files.js';
import { parseJson } from '../support/text.js';
import type { Job, JobId } from './job.js';
import { type ArchiveState, archiveSchema } from './schemas.js';

const NEWLINE = 0x0a;

export function encodeInLines({ jobs, ...rest }: ArchiveState): Buffer {
  const lines = jobs.map((job) => JSON.stringify(job)).join(',\n');
  return Buffer.from(`${JSON.stringify(rest).slice(0, -1)},"jobs":[\n${lines}\n]}`);
}

/**
 * `wanted` gives each job's position among the document's jobs. It gives nothing unless it finds them all there, as in a
 * document that is damaged or that an earlier release wrote.
 */
export async function readJobLines(path: string, wanted: ReadonlyMap<number, JobId>): Promise<Job[] | undefined> {
  const bytes = await unlessMissing(readFile(path));
  if (!bytes) return undefined;
  const jobs: Job[] = [];
  for (let position = 0, start = bytes.indexOf(NEWLINE) + 1; jobs.length < wanted.size; position++) {
    const end = bytes.indexOf(NEWLINE, start);
    if (end < 0) return undefined;
    if (wanted.has(position)) {
      const job = parseJson(archiveSchema.shape.jobs.element, bytes.toString('utf8', start, end).replace(/,$/, ''));
      if (!job || job.id !== wanted.get(position)) return undefined;
      jobs.push(job);
    }
    start = end + 1;
  }
  return jobs;
}
