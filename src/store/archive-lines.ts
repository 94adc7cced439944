// An archive's document is plain JSON with each job on a line of its own, so that one job is read without parsing the rest.
import { readFile } from 'node:fs/promises';
import { unlessMissing } from '../support/files.js';
import { parseJson } from '../support/text.js';
import type { Job, JobId } from './job.js';
import { type ArchiveState, archiveSchema } from './schemas.js';

const NEWLINE = 0x0a;
/** For more jobs than this, one pass over the document is quicker. */
const MAX_SEARCHES = 10;

export function encodeInLines({ jobs, ...rest }: ArchiveState): Buffer {
  const lines = jobs.map((job) => JSON.stringify(job)).join(',\n');
  return Buffer.from(`${JSON.stringify(rest).slice(0, -1)},"jobs":[\n${lines}\n]}`);
}

/** Gives nothing unless it finds them all, as in a document that is damaged or that an earlier release wrote. */
export async function readJobLines(path: string, ids: readonly JobId[]): Promise<Job[] | undefined> {
  const bytes = ids.length > MAX_SEARCHES ? undefined : await unlessMissing(readFile(path));
  const jobs = ids.flatMap((id) => (bytes && jobIn(bytes, id)) ?? []);
  return jobs.length === ids.length ? jobs : undefined;
}

function jobIn(bytes: Buffer, id: JobId): Job | undefined {
  const at = bytes.indexOf(`"id":${JSON.stringify(id)},`);
  const end = at < 0 ? -1 : bytes.indexOf(NEWLINE, at);
  if (end < 0) return undefined;
  const line = bytes.toString('utf8', bytes.lastIndexOf(NEWLINE, at) + 1, end);
  const job = parseJson(archiveSchema.shape.jobs.element, line.replace(/,$/, ''));
  return job?.id === id ? job : undefined;
}
