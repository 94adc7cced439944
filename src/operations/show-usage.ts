import { sum } from '../support/format.js';
import { DAY_MS } from '../support/time.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

const DAYS = 30;

interface Usage {
  /** The start of each UTC day, up to today. */
  days: number[];
  /** The bot's own machine has no name. Jobs that run side by side each count, so a day may have more than 24 hours. */
  machines: { name: string | undefined; busyMs: number[] }[];
}

export function showUsage({ store }: Services, actor: Actor): Usage {
  requireAdmin(actor);
  const today = Date.now() - (Date.now() % DAY_MS);
  const days = Array.from({ length: DAYS }, (_, at) => today - (DAYS - 1 - at) * DAY_MS);
  const busy = store.busySince(days[0] ?? today);
  const msOn = (name: string | undefined, day: number): number =>
    Math.round(sum(busy.flatMap((it) => (it.worker === name && it.dayStart === day ? it.ms : []))));
  const names = [...new Set(busy.map(({ worker }) => worker))].sort();
  return { days, machines: names.map((name) => ({ name, busyMs: days.map((day) => msOn(name, day)) })) };
}
