import { DEFAULT_BITRATE } from '../../formats/request.js';
import { findQuants } from '../../hub/repos/search.js';
import { quotesFor } from '../../jobs/quote.js';
import { Timing } from '../../jobs/timing.js';
import { GIB } from '../../model/run-memory.js';
import { advise } from '../../preflight/advice.js';
import { formatOnOffer } from '../../preflight/machine.js';
import { preflightContextOf, submitRequest } from '../submit.js';
import { estimateView } from '../views/estimate.js';
import { type Button, type Command, define } from './command.js';
import { bpwOption, contextOption, formatOption, suggestRequest, urlOption, vramOption } from './request-options.js';

const MAX_OTHERS = 5;

export const estimate: Command = {
  reachesHub: true,
  definition: define('estimate', 'See sizes, VRAM, time and price before you spend anything')
    .addStringOption(urlOption)
    .addStringOption(bpwOption)
    .addNumberOption((it) => vramOption(it).setDescription("Your card's memory in GB, to find what fits"))
    .addStringOption(formatOption)
    .addIntegerOption(contextOption),

  suggest: suggestRequest,

  async run(options, context) {
    const { hub, machine, settings, store } = context;
    const vram = options.getNumber('vram');
    const question = {
      // Estimates for a format that cannot be made here would lead nowhere.
      format: options.getString('format') ?? (await formatOnOffer(machine)),
      bpw: options.getString('bpw') ?? undefined,
      vramBytes: vram === null ? undefined : vram * GIB,
      context: options.getInteger('context') ?? undefined,
    };
    const advice = await advise(question, preflightContextOf(options.getString('url', true), context), context);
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
      isOnOffer: (await machine.availability(question.format)).available,
    });
  },
};

export const queueButton: Button = {
  name: 'queue',
  reachesHub: true,
  run([format = '', bpw = '', size], message, context) {
    return submitRequest(message.embeds[0]?.url ?? '', { format, bpw: bpw || DEFAULT_BITRATE, size }, context);
  },
};
