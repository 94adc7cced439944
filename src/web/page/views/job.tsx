import type { VNode } from 'preact';
import type { JobDetail } from '../api.js';
import { linkTo } from '../location.js';
import { JobCard } from '../parts/job-card.js';
import { Loaded } from '../parts/notices.js';
import { useAnswer } from '../requests.js';
import type { ViewProps } from '../view.js';

export function JobView({ query, queue, member, version }: ViewProps): VNode {
  const { id = '' } = query;
  const stored = useAnswer<JobDetail>(`api/jobs/${encodeURIComponent(id)}`, version);
  const live = queue?.jobs.find((it) => String(it.id) === id);
  return (
    <>
      <h1>Job {id}</h1>
      <Loaded from={live ? { ...stored, answer: live } : stored}>
        {(job) => (
          <>
            <JobCard {...{ job, member }} />
            {job.items.some(({ location }) => location !== undefined) && (
              <a href={linkTo('model', { id: job.modelId })}>See all quants of this model.</a>
            )}
          </>
        )}
      </Loaded>
    </>
  );
}
