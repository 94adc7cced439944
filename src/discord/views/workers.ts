import { titleOf } from '../../formats/index.js';
import type { Equipment } from '../../jobs/dispatch/redis/messages.js';
import type { FleetSummary, WorkerSummary } from '../../operations/shared/worker-summary.js';
import { nameOfJob } from '../../store/job.js';
import { formatBytes } from '../../support/format.js';
import { dotted, plain } from './markup.js';
import type { Field, Line } from './view.js';

/** Who is up and what each is making, and the jobs that none of them suits. Nothing without workers. */
export function workerFields(fleet: FleetSummary | undefined, { forAdmins = false } = {}): Field[] {
  if (!fleet) return [];
  const { isReachable, stranded, workers } = fleet;
  const lines = [
    !isReachable && '❌ The bot cannot reach Redis.',
    stranded.length > 0 && `⏳ No suitable worker is up for job ${stranded.join(', ')}.`,
    isReachable && workers.length === 0 && `None is up.${forAdmins ? ' Start one with `quantsmith worker`.' : ''}`,
    ...workers.flatMap(workerLines),
  ];
  return [{ name: 'Workers', lines }];
}

function workerLines({ name, formats, making, isStopping, equipment, suspensions }: WorkerSummary): Line[] {
  const work = making.map(({ jobId, label }) => `${nameOfJob(jobId)} ${label}`).join(', ') || 'idle';
  return [
    dotted(`**${plain(name)}**`, plain(formats.map(titleOf).join(', ')) || 'no engine', work, isStopping && 'stopping'),
    equipment && equipmentOf(equipment),
    ...suspensions.map(({ format, reason }) => `⚠️ No ${titleOf(format)} for now. ${plain(reason)}`),
  ];
}

function equipmentOf({ gpus, ramBytes, diskBytes, engines, quantsmith }: Equipment): string {
  return dotted(
    ...gpus.map(({ name, totalBytes }) => `${plain(name)} ${formatBytes(totalBytes)}`),
    `${formatBytes(ramBytes)} RAM`,
    `${formatBytes(diskBytes)} disk`,
    ...engines.map(({ version }) => plain(version)),
    `Quantsmith ${plain(quantsmith)}`,
  );
}
