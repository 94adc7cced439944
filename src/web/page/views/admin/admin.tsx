import type { VNode } from 'preact';
import type { Diagnostics } from '../../api.js';
import { JobCard, Log } from '../../parts/job-card.js';
import { Empty, Loaded } from '../../parts/notices.js';
import { Table } from '../../parts/table.js';
import { JobLink, When } from '../../parts/text.js';
import { useAnswer } from '../../requests.js';
import type { ViewProps } from '../../view.js';
import { BlockList, WatchList } from './lists.js';
import { BusyDays, Machines } from './machines.js';

export function Admin({ queue, member, isPersonal, version }: ViewProps): VNode {
  // The machines' table also changes when a worker comes or goes, or starts another variant.
  const atWork = JSON.stringify([queue?.workers, queue?.jobs.map(({ items }) => items.map(({ machine }) => machine))]);
  const diagnostics = useAnswer<Diagnostics>('api/diagnostics', version + atWork);
  const awaiting = queue?.jobs.filter(({ status }) => status === 'awaiting approval') ?? [];
  return (
    <>
      <h1>Admin</h1>
      <Loaded from={diagnostics}>
        {(it) => (
          <>
            {!isPersonal && (
              <>
                <h2>Approvals</h2>
                {awaiting.map((job) => (
                  <JobCard key={job.id} {...{ job, member }} />
                ))}
                {awaiting.length === 0 && <Empty>No job waits for approval.</Empty>}
              </>
            )}
            <h2>Machines</h2>
            <Machines diagnostics={it} reload={diagnostics.reload} />
            <h2>The last 30 days</h2>
            <BusyDays version={version} />
            <h2>Failures</h2>
            {it.failures.map(({ jobId, label, code, at }) => (
              <div key={`${jobId} ${label}`} class="card">
                <p class="quiet">
                  <JobLink id={jobId} />, {label} · {code} · <When at={at} />
                </p>
                <Log {...{ jobId, label }} />
              </div>
            ))}
            {it.failures.length === 0 && <Empty>Nothing has failed lately.</Empty>}
            <h2>Notes</h2>
            <Table
              name="Notes"
              rows={it.notes}
              empty="Nothing needs your attention."
              columns={{ When: ({ at }) => <When at={at} />, Note: ({ text }) => text }}
            />
            <h2>Watches</h2>
            <WatchList />
            {!isPersonal && (
              <>
                <h2>Blocks</h2>
                <BlockList />
              </>
            )}
            <p class="quiet">{it.versions.join(' · ')}</p>
          </>
        )}
      </Loaded>
    </>
  );
}
