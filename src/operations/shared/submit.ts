import { impliedFormat, preferredFormat } from '../../formats/request.js';
import type { Admission, Submission } from '../../jobs/admission.js';
import { refuseBlocked } from '../../jobs/blocks.js';
import { jobsAheadOf } from '../../jobs/forecast.js';
import type { Standstill } from '../../jobs/standstill.js';
import type { Plan, QuantizePlan } from '../../pipeline/plan.js';
import { defaultFormat } from '../../preflight/machine.js';
import type { Request } from '../../preflight/preflight.js';
import type { Destination } from '../../publishing/destinations/destination.js';
import { refuseTakenDown } from '../../publishing/takedowns.js';
import type { Channel } from '../../store/job.js';
import type { Actor } from '../actor.js';
import type { Services } from '../services.js';
import type { Venue } from './rights.js';
import { waitsOf } from './waits.js';

/** What became of a request for a job. */
export interface Submitted<P extends Plan = Plan> extends Admission {
  plan: P;
  balance: number;
  standstill: Standstill | undefined;
  jobsAhead: number;
  waitMs: number | undefined;
  /** The jobs that bring the model's published quants up to date first. */
  refreshIds?: number[];
}

/** The way of every new job into the queue. A blocked member is refused before the Hub is asked anything. */
export async function submit<P extends Plan>(
  services: Services,
  actor: Actor,
  venue: Venue | undefined,
  makePlan: (channel: Channel | undefined) => Promise<P>,
  { isFree = false } = {},
): Promise<Submitted<P>> {
  const { queue, accounts } = services;
  refuseBlocked(queue.state, { memberId: actor.id });
  const channel = await venue?.open();
  const plan = await makePlan(channel);
  const { job, joined } = await queue.submit(submissionOf(services, actor, plan, { channel, isFree }));
  return {
    ...{ plan, job, joined, balance: accounts.balanceOf(actor.id), standstill: queue.standstill() },
    jobsAhead: job ? jobsAheadOf(job, queue.open()) : 0,
    waitMs: job && waitsOf(services).get(job.id),
  };
}

export function submissionOf(
  { queue }: Services,
  { id: memberId, isAdmin, isWatch: byWatch }: Actor,
  plan: Plan,
  { channel, isFree }: Pick<Submission, 'channel' | 'isFree'>,
): Submission {
  const note = queue.state.notes?.[plan.source.id];
  const noted = note && 'variants' in plan ? { ...plan, note } : plan;
  return { plan: noted, memberId, channel, byWatch, isAdmin: isAdmin && !byWatch, isFree: isFree || byWatch };
}

export async function formatsFor(
  request: Partial<Request>,
  { machine, settings }: Services,
): Promise<Pick<Request, 'format' | 'preferredFormat'>> {
  if (request.format !== undefined) return { format: request.format };
  const format = impliedFormat(request) ?? (await defaultFormat(machine, settings.DEFAULT_FORMAT));
  return { format, preferredFormat: preferredFormat(request) };
}

/** Refuses a plan that would make a quant again after it was taken down. */
export function refuseTakenDownIn(
  { source, variants }: QuantizePlan,
  { queue }: Services,
  destination: Destination,
): Promise<void> {
  const wanted = variants.filter(({ result }) => !result).map(({ recipe }) => recipe);
  return refuseTakenDown(source, wanted, queue.publishedOf(source), destination);
}
