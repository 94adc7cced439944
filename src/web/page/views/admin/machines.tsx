import type { VNode } from 'preact';
import { formatBytes, formatDuration, plural, sum } from '../../../../support/format.js';
import { DAY_MS } from '../../../../support/time.js';
import { type Diagnostics, type Usage, post } from '../../api.js';
import { Button } from '../../parts/form.js';
import { Empty, Loaded, Problem } from '../../parts/notices.js';
import { Table } from '../../parts/table.js';
import { useAnswer } from '../../requests.js';

export function Machines({
  diagnostics: { fleet, gpus, bytes, cached },
  reload,
}: {
  diagnostics: Diagnostics;
  reload: () => void;
}): VNode {
  const figures = [
    ['Free disk', formatBytes(bytes.freeDisk)],
    ['Free RAM', `${formatBytes(bytes.freeRam)} of ${formatBytes(bytes.totalRam)}`],
    ...gpus.map(({ name, freeBytes, totalBytes }) => [
      `Free on ${name}`,
      `${formatBytes(freeBytes)} of ${formatBytes(totalBytes)}`,
    ]),
    [`Cache of ${plural(cached.length, 'source')}`, formatBytes(sum(cached.map(({ sizeBytes }) => sizeBytes)))],
  ];
  return (
    <>
      <dl class="figures">
        {figures.map(([title, value], at) => (
          <div key={at} class="card">
            <dt>{title}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
      {cached.length > 0 && (
        <Button does={() => post('api/cache', { action: 'clear' }).then(reload)}>Clear the cache</Button>
      )}
      {fleet?.isReachable === false && <Problem text="Redis cannot be reached, so the workers are not known." />}
      {fleet?.isReachable && (
        <Table
          name="Workers"
          rows={fleet.workers}
          empty="No worker is connected."
          columns={{
            Worker: ({ name, isStopping }) => `${name}${isStopping ? ' (stopping)' : ''}`,
            Formats: ({ formats, suspensions }) =>
              [formats.join(', '), ...suspensions.map((it) => `${it.format} is suspended: ${it.reason}`)].join(' · '),
            Equipment: ({ equipment: it }) =>
              it &&
              [
                ...it.gpus.map(({ name }) => name),
                `${formatBytes(it.ramBytes)} RAM`,
                `${formatBytes(it.diskBytes)} disk`,
              ].join(', '),
            Making: ({ making }) =>
              making.map(({ jobId, label }) => `${label} of job ${jobId}`).join(', ') || 'nothing',
          }}
        />
      )}
    </>
  );
}

export function BusyDays({ version }: { version: string }): VNode {
  return (
    <Loaded from={useAnswer<Usage>('api/usage', version)}>
      {({ days, machines }) =>
        machines.length === 0 ? (
          <Empty>No job has run in these days.</Empty>
        ) : (
          machines.map(({ name = 'This machine', busyMs }) => (
            <figure key={name} class="card">
              <div class="bars" role="img" aria-label={`Busy time of ${name} by day`}>
                {busyMs.map((ms, at) => (
                  <i
                    key={at}
                    style={{ height: `${(100 * ms) / Math.max(1, ...busyMs)}%` }}
                    title={`${new Date(days[at] ?? 0).toISOString().slice(0, 10)}: ${ms > 0 ? formatDuration(ms) : 'idle'}`}
                  />
                ))}
              </div>
              <figcaption>
                {name} was busy for {formatDuration(sum(busyMs))}, or{' '}
                {((100 * sum(busyMs)) / (days.length * DAY_MS)).toFixed(1)}% of the time. Its busiest day had{' '}
                {formatDuration(Math.max(...busyMs))}.
              </figcaption>
            </figure>
          ))
        )
      }
    </Loaded>
  );
}
