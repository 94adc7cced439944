import { fewBitsWarning, hasFewBits } from '../formats/run/expected-kl.js';
import { namesMachine } from '../formats/run/setup.js';
import type { QuantizePlan } from '../pipeline/plan.js';
import { asksBySize } from '../preflight/fit.js';
import type { Request } from '../preflight/preflight.js';
import { planRefreshes } from '../preflight/refresh.js';
import { suggestionsFor } from '../preflight/suggestions.js';
import type { Channel } from '../store/job.js';
import { Refusal, sentences, unlessRefused } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type Wish, checkOrder, planOrder } from './shared/order.js';
import { type Submitted, refuseTakenDownIn, submissionOf, submit } from './shared/submit.js';
import { queueUpkeep, surveyFor } from './shared/upkeep.js';

export const FEW_BITS = 'few_bits';

interface Input extends Wish {
  /** Refuses with `few_bits`, and charges nothing, where a size or a machine leads to under three bits. */
  asksFirst?: boolean;
}

export async function orderQuants(services: Services, actor: Actor, input: Input): Promise<Submitted<QuantizePlan>> {
  const { request, isFree, venue } = input;
  checkOrder(services, actor, input);
  const refreshIds: number[] = [];
  async function makePlan(channel: Channel | undefined): Promise<QuantizePlan> {
    const { plan, known } = await planOrder(services, actor, input);
    const { source } = plan;
    if (input.asksFirst && (asksBySize(request) || namesMachine(request.runsOn))) refuseFewBits(plan, request);
    const destination = await services.destination();
    const pressing = (await surveyFor(services, actor, source, known)).filter((it) => it.isPressing);
    const refreshes = planRefreshes(source, pressing, destination);
    await refuseTakenDownIn(plan, services, destination);
    // A request that is refused leaves no job behind.
    if (refreshes.length > 0) await services.queue.checkAdmission(submissionOf(services, actor, plan, { isFree }));
    for (const refresh of refreshes)
      refreshIds.push(...((await queueUpkeep(services, actor, refresh, channel).catch(unlessRefused)) ?? []));
    return plan;
  }
  return { ...(await submit(services, actor, venue, makePlan, { isFree })), refreshIds };
}

function refuseFewBits({ source, setup = {}, variants }: QuantizePlan, request: Partial<Request>): void {
  // Any others are what it is mixed from.
  const chosen = variants.at(-1);
  if (!chosen || chosen.result || !hasFewBits(chosen.recipe)) return;
  const suggestions = suggestionsFor(source, { ...request, format: chosen.recipe.format }, setup);
  throw new Refusal(FEW_BITS, sentences(...fewBitsWarning([chosen.recipe])), { advice: sentences(...suggestions) });
}
