import { RECIPE_OPTIONS } from '../formats/request.js';
import type { QuantizePlan } from '../pipeline/plan.js';
import { asksBySize } from '../preflight/fit.js';
import { type Request, preflight } from '../preflight/preflight.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import {
  type Venue,
  preflightContextOf,
  requireAdmin,
  requireRoleAndChannel,
  spendHubAllowance,
} from './shared/rights.js';
import { type Submitted, formatFor, refuseTakenDownIn, submit } from './shared/submit.js';

interface Input {
  url: string;
  /** A format and a bitrate are chosen where it names none. */
  request: Partial<Request>;
  venue?: Venue;
}

export async function orderQuants(
  services: Services,
  actor: Actor,
  { url, request, venue }: Input,
): Promise<Submitted<QuantizePlan>> {
  spendHubAllowance(services, actor);
  for (const { name, adminOnly } of RECIPE_OPTIONS)
    if (adminOnly && request[name] !== undefined) requireAdmin(actor, adminOnly);
  if (request.bpw !== undefined && asksBySize(request))
    throw new Refusal('invalid_option', 'size and vram choose the bitrate for you. Leave out either them or bpw.');
  requireRoleAndChannel(services, actor, venue);
  return submit(services, actor, venue, async () => {
    const context = preflightContextOf(services, actor, url, request.base);
    const { plan } = await preflight({ ...request, format: await formatFor(request, services) }, context, services);
    await refuseTakenDownIn(plan, services, await services.destination());
    return plan;
  });
}
