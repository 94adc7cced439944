import { freemem, totalmem } from 'node:os';
import { FORMAT_NAMES } from '../formats/index.js';
import type { CacheEntry } from '../hub/download/cache.js';
import type { Standstill } from '../jobs/standstill.js';
import { itemsOf, labelOf } from '../pipeline/plan.js';
import { type Gpu, listGpus } from '../process/gpus.js';
import { freeDiskBytes } from '../support/files.js';
import { packageVersion } from '../support/package.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import type { AdminNotes } from './shared/admin-notes.js';
import { requireAdmin } from './shared/rights.js';
import { type FleetSummary, fleetSummaryOf } from './shared/worker-summary.js';

const RECENT_FAILURES = 5;

interface Diagnostics {
  standstill: Standstill | undefined;
  fleet: FleetSummary | undefined;
  gpus: Gpu[];
  bytes: Record<'freeDisk' | 'freeRam' | 'totalRam' | 'ownRam', number>;
  cached: CacheEntry[];
  versions: string[];
  /** Newest first, as are the notes. */
  failures: { jobId: number; label: string; code: string; at: number }[];
  notes: AdminNotes['recent'];
}

export async function showDiagnostics(services: Services, actor: Actor): Promise<Diagnostics> {
  requireAdmin(actor);
  const { settings, cache, machine, store, queue, notes } = services;
  const engines = await Promise.all(FORMAT_NAMES.map((format) => machine.availability(format)));
  const failures = store
    .recentJobs()
    .flatMap((job) =>
      itemsOf(job).flatMap((it) =>
        it.error
          ? [{ jobId: job.id, label: labelOf(it), code: it.error.code, at: job.finishedAt ?? job.createdAt }]
          : [],
      ),
    );
  const freeDisk = await freeDiskBytes(settings.WORKSPACE_DIR);
  return {
    standstill: queue.standstill(),
    fleet: fleetSummaryOf(services, { detailed: true }),
    gpus: await listGpus(),
    bytes: { freeDisk, freeRam: freemem(), totalRam: totalmem(), ownRam: process.memoryUsage.rss() },
    cached: await cache.entries(),
    versions: [
      `Quantsmith ${packageVersion()}`,
      `Node ${process.versions.node}`,
      ...engines.flatMap((it) => (it.available ? [it.version] : [])),
    ],
    failures: failures.slice(-RECENT_FAILURES).reverse(),
    notes: notes.recent,
  };
}
