import type { VNode } from 'preact';
import { type Queue, post } from '../api.js';
import { linkTo } from '../location.js';
import { Button } from '../parts/form.js';
import { JobCard } from '../parts/job-card.js';
import { Empty, Notes } from '../parts/notices.js';
import { useNames } from '../requests.js';
import type { ViewProps } from '../view.js';

export function QueueView({ queue, member, isPersonal }: ViewProps): VNode {
  const nameOf = useNames(isPersonal ? [] : (queue?.jobs.map(({ memberId }) => memberId) ?? []));
  const isStopped = queue?.standstill !== undefined && queue.standstill.kind !== 'quiet';
  return (
    <>
      <div class="row">
        <h1>Queue</h1>
        {member?.isAdmin && (
          <Button does={() => post(isStopped ? 'api/resume' : 'api/pause')}>{isStopped ? 'Resume' : 'Pause'}</Button>
        )}
      </div>
      <Notes texts={queue ? hindrancesOf(queue) : []} />
      {queue?.jobs.map((job) => (
        <JobCard key={job.id} {...{ job, member }} by={isPersonal ? undefined : nameOf(job.memberId)} />
      ))}
      {queue?.jobs.length === 0 && (
        <Empty>The queue is empty. {member && <a href={linkTo('order')}>Order a quant.</a>}</Empty>
      )}
    </>
  );
}

const STANDSTILLS = {
  pause: 'The queue is paused',
  hold: 'The queue waits for the Hub',
  quiet: 'These are quiet hours, so nothing starts',
};

function hindrancesOf({ standstill, workers }: Queue): string[] {
  const notes = workers?.length === 0 ? ['No worker is connected.'] : [];
  if (!standstill) return notes;
  const until = standstill.until === undefined ? '' : ` until ${new Date(standstill.until).toLocaleTimeString()}`;
  return [`${STANDSTILLS[standstill.kind]}${until}. ${standstill.reason ?? ''}`, ...notes];
}
