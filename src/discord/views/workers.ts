import type { Fleet } from '../../jobs/dispatch/redis/fleet.js';
import type { Heartbeat } from '../../jobs/dispatch/redis/messages.js';
import type { Job } from '../../store/schemas.js';
import { formatBytes } from '../../support/format.js';
import { dotted, notice, plain } from './markup.js';
import type { Field } from './view.js';

/** Who is up and what each is making, and the jobs that none of them suits. Nothing without workers. */
export function workerFields(fleet: Fleet | undefined, jobs: Job[], { detailed = false } = {}): Field[] {
  if (!fleet) return [];
  const stranded = jobs.filter((job) => fleet.isStranded(job)).map(({ id }) => id);
  const workers = fleet.workers.toSorted((a, b) => a.name.localeCompare(b.name));
  const lines = [
    !fleet.isReachable && '❌ The bot cannot reach Redis.',
    stranded.length > 0 && `⏳ No suitable worker is up for job ${stranded.join(', ')}.`,
    fleet.isReachable && workers.length === 0 && `None is up.${detailed ? ' Start one with `quantsmith worker`.' : ''}`,
    ...workers.flatMap((worker) => [
      dotted(`**${plain(worker.name)}**`, formatsOf(worker), workOf(worker, jobs), worker.isStopping && 'stopping'),
      detailed && equipmentOf(worker),
      ...fleet
        .suspensionsOf(worker)
        .map((it) => `⚠️ No ${it.format.toUpperCase()} for now. ${(detailed ? plain : notice)(it.reason)}`),
    ]),
  ];
  return [{ name: 'Workers', lines }];
}

function formatsOf({ engines }: Heartbeat): string {
  return plain(engines.map(({ format }) => format.toUpperCase()).join(', ')) || 'no engine';
}

function workOf({ session }: Heartbeat, jobs: Job[]): string {
  const making = jobs.flatMap(({ id, variants }) =>
    variants.filter(({ attempt }) => attempt?.session === session).map(({ recipe }) => `job ${id} ${recipe.label}`),
  );
  return making.join(', ') || 'idle';
}

function equipmentOf({ gpus, ramBytes, diskBytes, engines, quantsmith }: Heartbeat): string {
  return dotted(
    ...gpus.map(({ name, totalBytes }) => `${plain(name)} ${formatBytes(totalBytes)}`),
    `${formatBytes(ramBytes)} RAM`,
    `${formatBytes(diskBytes)} disk`,
    ...engines.map(({ version }) => plain(version)),
    `Quantsmith ${plain(quantsmith)}`,
  );
}
