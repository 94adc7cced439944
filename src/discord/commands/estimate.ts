import { findQuants } from '../../hub/repos/search.js';
import { quotesFor } from '../../jobs/quote.js';
import { refuseTakenDown } from '../../jobs/takedowns.js';
import { Timing } from '../../jobs/timing.js';
import { GIB } from '../../model/run-memory.js';
import { type Advice, advise } from '../../preflight/advice.js';
import { openHubDestination } from '../../publishing/destinations/hub.js';
import { type Refusal, keepRefusal } from '../../support/errors.js';
import { formatFor, preflightContextOf, submitRequest } from '../submit.js';
import { estimateView } from '../views/estimate.js';
import { type Button, type Command, type Context, define } from './command.js';
import {
  baseOption,
  bpwOption,
  contextOption,
  formatOption,
  suggestRequest,
  urlOption,
  vramOption,
} from './request-options.js';

const MAX_OTHERS = 5;

export const estimate: Command = {
  reachesHub: true,
  definition: define('estimate', 'See sizes, VRAM, time and price before you spend anything')
    .addStringOption(urlOption)
    .addStringOption(bpwOption)
    .addNumberOption((it) => vramOption(it).setDescription("Your card's memory in GB, to find what fits"))
    .addStringOption(formatOption)
    .addIntegerOption(contextOption)
    .addStringOption(baseOption),

  suggest: suggestRequest,

  async run(options, context) {
    const { hub, machine, settings, store } = context;
    const vram = options.getNumber('vram');
    const bpw = options.getString('bpw') ?? undefined;
    const question = {
      format: await formatFor({ format: options.getString('format') ?? undefined, bpw }, context),
      bpw,
      vramBytes: vram === null ? undefined : vram * GIB,
      context: options.getInteger('context') ?? undefined,
    };
    const base = options.getString('base') ?? undefined;
    const advice = await advise(question, preflightContextOf(options.getString('url', true), context, base), context);
    const { source, variants } = advice.plan;

    const ours = `${variants[0]?.repo.split('/')[0] ?? ''}/`;
    const found = await findQuants(hub, source.id, question.format).catch(() => []);
    const others = found.filter((id) => !id.startsWith(ours)).slice(0, MAX_OTHERS);
    const terms = {
      expPerVariant: settings.EXP_PER_VARIANT,
      timing: new Timing(store.recentJobs()),
      context: question.context,
    };
    return estimateView({
      ...question,
      ...advice,
      quotes: quotesFor(advice.plan, terms),
      fillingQuote: quotesFor({ ...advice.plan, variants: advice.filling ? [advice.filling.variant] : [] }, terms)[0],
      others,
      hubUrl: hub.endpoint,
      refusals: await refusalsOf(advice, context),
      isOnOffer: (await machine.availability(question.format)).available,
    });
  },
};

/** By label: why ordering that variant now would be refused. */
async function refusalsOf({ plan, shortages, filling }: Advice, context: Context): Promise<Map<string, Refusal>> {
  const { hub, settings, store, queue, actor, interaction } = context;
  const destination = await openHubDestination(hub, settings);
  const asker = { memberId: actor.id, channel: { id: interaction.channelId, takesThreads: false } };
  const refusals = new Map(shortages);
  for (const variant of [...plan.variants, ...(filling ? [filling.variant] : [])]) {
    const alone = { ...plan, variants: [variant] };
    const refusal = await queue
      .checkAdmission({ ...asker, plan: alone })
      .then(() => refuseTakenDown(alone, destination, store))
      .catch(keepRefusal);
    if (refusal && !variant.result) refusals.set(variant.recipe.label, refusal);
  }
  return refusals;
}

export const queueButton: Button = {
  name: 'queue',
  reachesHub: true,
  run([format = '', bpw = '', size], message, context) {
    const link = message.embeds[0]?.url ?? '';
    const base = /\?base=(.+)/.exec(link)?.[1];
    return submitRequest(link, { format, bpw: bpw || undefined, size, base }, context);
  },
};
