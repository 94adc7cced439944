import { refuseBlocked } from '../jobs/blocks.js';
import { type Quote, quotesFor } from '../jobs/quote.js';
import { Timing } from '../jobs/timing.js';
import type { QuantizePlan } from '../pipeline/plan.js';
import { variantsOf } from '../store/job.js';
import { Refusal, keepRefusal } from '../support/errors.js';
import { sum } from '../support/format.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type Wish, checkOrder, planOrder } from './shared/order.js';
import { refuseTakenDownIn, submissionOf } from './shared/submit.js';

interface Preview {
  plan: QuantizePlan;
  /** One that another job is making costs nothing. */
  quotes: Quote[];
  price: number;
  balance: number;
  needsApproval: boolean;
  /** Why the order would not be admitted, though pre-flight takes it. */
  refusal: Refusal | undefined;
}

/** What `orderQuants` would make and charge. It changes nothing. */
export async function previewOrder(services: Services, actor: Actor, wish: Wish): Promise<Preview> {
  const { queue, settings, store, accounts } = services;
  checkOrder(services, actor, wish);
  refuseBlocked(queue.state, { memberId: actor.id });
  const { plan } = await planOrder(services, actor, wish);
  const admission = await refuseTakenDownIn(plan, services, await services.destination())
    .then(() => queue.checkAdmission(submissionOf(services, actor, plan, wish)))
    .catch(keepRefusal);

  const admitted = admission instanceof Refusal ? undefined : admission;
  const priceOf = ({ recipe, price }: Quote): number =>
    admitted
      ? sum(
          (admitted.job ? variantsOf(admitted.job) : []).flatMap((it) =>
            it.recipe.label === recipe.label ? it.price : [],
          ),
        )
      : price;
  const terms = { expPerVariant: wish.isFree ? 0 : settings.EXP_PER_VARIANT, timing: new Timing(store.recentJobs()) };
  const quotes = quotesFor(plan, terms).map((it) => ({ ...it, price: priceOf(it) }));
  return {
    ...{ plan, quotes, price: sum(quotes.map(({ price }) => price)), balance: accounts.balanceOf(actor.id) },
    needsApproval: admitted?.job?.approval !== undefined,
    refusal: admission instanceof Refusal ? admission : undefined,
  };
}
