import { FORMAT_NAMES } from '../formats/index.js';
import type { Standstill } from '../jobs/standstill.js';
import { type Explanation, toProblem } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { textFor } from './shared/admin-notes.js';
import { spendHubAllowance } from './shared/rights.js';
import { type FleetSummary, fleetSummaryOf } from './shared/worker-summary.js';

interface Finding {
  isReady: boolean;
  text: string;
}

interface Health {
  standstill: Standstill | undefined;
  openJobs: number;
  publishing: Finding;
  formats: (Finding & { format: string })[];
  fleet: FleetSummary | undefined;
}

export async function checkHealth(services: Services, actor: Actor): Promise<Health> {
  const { queue, machine, redact } = services;
  spendHubAllowance(services, actor);
  const notReady = (problem: Explanation): Finding => ({ isReady: false, text: redact(textFor(actor, problem)) });
  const [publishing, formats] = await Promise.all([
    services.destination().then(
      ({ owner }) => ({ isReady: true, text: owner === undefined ? 'saving to a folder' : `publishing to ${owner}` }),
      (error: unknown) => notReady(toProblem(error)),
    ),
    Promise.all(
      FORMAT_NAMES.map(async (format) => {
        const engine = await machine.availability(format);
        return { format, ...(engine.available ? { isReady: true, text: engine.version } : notReady(engine)) };
      }),
    ),
  ]);
  return {
    standstill: queue.standstill(),
    openJobs: queue.open().length,
    publishing,
    formats,
    fleet: fleetSummaryOf(services),
  };
}
