import { parseBitrates } from '../formats/request.js';
import { findQuants } from '../hub/repos/search.js';
import { withoutLostCauses } from '../jobs/known-failures.js';
import { type Quote, quotesFor } from '../jobs/quote.js';
import { Timing } from '../jobs/timing.js';
import { type Advice, type Question, advise } from '../preflight/advice.js';
import { type Refusal, keepRefusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { preflightContextOf, spendHubAllowance } from './shared/rights.js';
import { formatsFor, refuseTakenDownIn } from './shared/submit.js';

const MAX_OTHERS = 5;
const BITRATES_PER_REQUEST = 8;

interface Input extends Omit<Question, 'format'> {
  url: string;
  base?: string;
  format?: string;
}

export interface Estimates extends Advice, Question {
  quotes: Quote[];
  /** For the variant that fills the card. */
  fillingQuote?: Quote;
  /** Repos by other people. */
  others: string[];
  /** By label: why a variant would not be admitted. */
  refusals: ReadonlyMap<string, Refusal>;
  /** Whether the format can be made here. */
  isOnOffer: boolean;
}

export async function estimateQuants(services: Services, actor: Actor, input: Input): Promise<Estimates> {
  const { hub, machine, settings, store } = services;
  spendHubAllowance(services, actor);
  const { url, base, bpw, setup } = input;
  const question = { ...(await formatsFor({ ...setup, format: input.format, bpw }, services)), bpw, setup };
  // Each bitrate is looked up on the Hub, so a long list counts as several requests.
  const count = bpw === undefined ? 0 : parseBitrates(bpw, question.format).length;
  for (let left = count - BITRATES_PER_REQUEST; left > 0; left -= BITRATES_PER_REQUEST)
    spendHubAllowance(services, actor);
  const asked = await advise(question, preflightContextOf(services, actor, url, base), services);
  const advice = { ...asked, plan: withoutLostCauses(asked.plan, await store.jobsFor(asked.plan.source.id)) };
  const { plan, filling } = advice;

  const ours = `${plan.variants[0]?.repo.split('/')[0] ?? ''}/`;
  const found = await findQuants(hub, plan.source.id, advice.format).catch(() => []);
  const terms = { expPerVariant: settings.EXP_PER_VARIANT, timing: new Timing(store.recentJobs()) };
  return {
    ...question,
    ...advice,
    quotes: quotesFor(plan, terms),
    fillingQuote: quotesFor({ ...plan, variants: filling ? [filling.variant] : [] }, terms, plan.variants)[0],
    others: found.filter((id) => !id.startsWith(ours)).slice(0, MAX_OTHERS),
    refusals: await refusalsOf(advice, services, actor),
    isOnOffer: (await machine.availability(advice.format)).available,
  };
}

async function refusalsOf(
  { plan, shortages, filling }: Advice,
  services: Services,
  actor: Actor,
): Promise<Map<string, Refusal>> {
  const destination = await services.destination();
  const refusals = new Map(shortages);
  for (const variant of [...plan.variants, ...(filling ? [filling.variant] : [])]) {
    const alone = { ...plan, variants: [variant] };
    const refusal = await services.queue
      .checkAdmission({ memberId: actor.id, plan: alone })
      .then(() => refuseTakenDownIn(alone, services, destination))
      .catch(keepRefusal);
    if (refusal && !variant.result) refusals.set(variant.recipe.label, refusal);
  }
  return refusals;
}
