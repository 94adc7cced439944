// What ordering shares with asking what an order would be.
import { withoutLostCauses } from '../../jobs/known-failures.js';
import type { QuantizePlan } from '../../pipeline/plan.js';
import { type Request, preflight } from '../../preflight/preflight.js';
import type { Actor } from '../actor.js';
import type { Services } from '../services.js';
import {
  type Venue,
  checkRequest,
  preflightContextOf,
  requireAdmin,
  requireRoleAndChannel,
  spendHubAllowance,
} from './rights.js';
import { formatsFor } from './submit.js';

export interface Wish {
  url: string;
  /** A format and a bitrate are chosen where it names none. */
  request: Partial<Request>;
  /** For admins. */
  isFree?: boolean;
  venue?: Venue;
}

/** The rules that need no look at the Hub. */
export function checkOrder(services: Services, actor: Actor, { request, isFree, venue }: Wish): void {
  spendHubAllowance(services, actor);
  checkRequest(actor, request);
  if (isFree) requireAdmin(actor, 'Only admins can order without paying.');
  requireRoleAndChannel(services, actor, venue);
}

/** `known` names the repos that may hold quants of the model already. */
export async function planOrder(
  services: Services,
  actor: Actor,
  { url, request }: Wish,
): Promise<{ plan: QuantizePlan; known: string[] }> {
  const context = preflightContextOf(services, actor, url, request.base);
  const { plan, known } = await preflight({ ...request, ...(await formatsFor(request, services)) }, context, services);
  return { plan: withoutLostCauses(plan, await services.store.jobsFor(plan.source.id)), known };
}
