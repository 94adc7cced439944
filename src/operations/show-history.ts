import { type Page, pageOf } from '../support/page.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type JobSummary, summaryOf } from './shared/job-summary.js';

const PAGE_SIZE = 5;

export interface History {
  memberId: string;
  /** The jobs on this page, newest first. */
  jobs: JobSummary[];
  total: number;
  page: Page;
}

export async function showHistory(
  { store }: Services,
  actor: Actor,
  input: { memberId?: string; page: number },
): Promise<History> {
  const { memberId = actor.id } = input;
  const ids = store.finishedJobIdsOf(memberId);
  const page = pageOf(input.page, ids.length, PAGE_SIZE);
  const jobs = await store.readJobs(ids.slice(page.start, page.start + page.size));
  return {
    memberId,
    jobs: jobs.reverse().map((job) => summaryOf(job, { showsPrivate: actor.isAdmin })),
    total: ids.length,
    page,
  };
}
