import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatBytes, formatDuration, formatKl } from '../../../support/format.js';
import { type Cancellation, type JobDetail, type Me, type FailureLog, get, post, withQuery } from '../api.js';
import { go } from '../location.js';
import { Button } from './form.js';
import { JobLink, Location } from './text.js';

type Item = JobDetail['items'][number];

export function JobCard({ job, member, by }: { job: JobDetail; member: Me['member']; by?: string }): VNode {
  const { id, waitMs, remainingMs } = job;
  // A trial has a name in place of a number, and neither a page nor controls.
  const isTrial = typeof id === 'string';
  const facts = [
    job.work,
    by && `for ${by}`,
    waitMs && `starts in about ${formatDuration(waitMs)}`,
    remainingMs && `about ${formatDuration(remainingMs)} left`,
  ];
  return (
    <article class="card" aria-label={`Job ${id}`}>
      <div class="row">
        <h2>{job.modelId ?? 'A private model'}</h2>
        <span class="badge" data-status={job.status}>
          {job.status}
        </span>
      </div>
      <p class="quiet">
        {isTrial ? 'A trial' : member ? <JobLink id={id} /> : `Job ${id}`} · {facts.filter(Boolean).join(' · ')}
      </p>
      <ul class="items">
        {job.items.map((item) => (
          <li key={item.label}>
            <b>{item.label}</b>
            <div>
              {item.doing === undefined ? <Outcome item={item} /> : <Progress item={item} />}
              {item.status === 'failed' && member?.isAdmin && <Log jobId={id} label={item.label} />}
            </div>
          </li>
        ))}
      </ul>
      {member && !isTrial && <Controls job={job} member={member} />}
    </article>
  );
}

function Progress({ item: { label, doing, fraction, detail, remainingMs, machine } }: { item: Item }): VNode {
  const facts = [
    doing,
    fraction !== undefined && `${Math.floor(fraction * 100)}%`,
    detail,
    remainingMs && `${formatDuration(remainingMs)} left`,
    machine && `on ${machine}`,
  ];
  return (
    <>
      {facts.filter(Boolean).join(' · ')}
      <progress key={fraction === undefined} aria-label={label} value={fraction} />
    </>
  );
}

function Outcome({ item: { status, location, bytes, kl, error } }: { item: Item }): VNode {
  const facts = [
    status,
    bytes !== undefined && formatBytes(bytes),
    kl !== undefined && `KL ${formatKl(kl)}`,
    error?.message,
  ];
  return (
    <span class={error && 'bad'}>
      {facts.filter(Boolean).join(' · ')}
      {location !== undefined && (
        <>
          {' '}
          · <Location at={location}>Files</Location>
        </>
      )}
    </span>
  );
}

export function Log({ jobId, label }: { jobId: JobDetail['id']; label: string }): VNode {
  const [log, setLog] = useState<string>();
  if (log !== undefined) return <pre tabIndex={0}>{log}</pre>;
  const path = withQuery(`api/jobs/${jobId}/log`, { label });
  return (
    <div>
      <Button does={async () => setLog((await get<FailureLog>(path)).log)}>Show the log</Button>
    </div>
  );
}

/** The buttons that may apply. The server decides whether they do. */
function Controls({ job, member }: { job: JobDetail; member: NonNullable<Me['member']> }): VNode {
  const [forfeit, setForfeit] = useState(0);
  const [isOpen, has] = [
    job.finishedAt === undefined,
    (...statuses: string[]): boolean => job.items.some(({ status }) => statuses.includes(status)),
  ];
  const actions = {
    Approve: job.status === 'awaiting approval',
    Decline: job.status === 'awaiting approval',
    Bump: job.status === 'waiting',
    Retry: !isOpen && has('failed', 'cancelled'),
    Release: !isOpen && has('withheld'),
  };
  async function act(title: string): Promise<void> {
    const { id } = await post<JobDetail>(`api/jobs/${job.id}/${title.toLowerCase()}`);
    if (id !== job.id) go('job', { id });
  }
  async function cancel(): Promise<void> {
    const answer = await post<Cancellation>(`api/jobs/${job.id}/cancel`, { maxForfeit: forfeit });
    if (answer.status === 'needs consent') setForfeit(answer.forfeit);
  }
  return (
    <div class="row">
      {Object.entries(actions).map(
        ([title, applies]) =>
          member.isAdmin &&
          applies && (
            <Button key={title} does={() => act(title)}>
              {title}
            </Button>
          ),
      )}
      {isOpen && (member.isAdmin || member.id === job.memberId) && (
        <Button does={cancel}>{forfeit > 0 ? `Cancel, and forfeit ${forfeit} EXP` : 'Cancel'}</Button>
      )}
    </div>
  );
}
