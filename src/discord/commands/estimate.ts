import { estimateQuants } from '../../operations/estimate-quants.js';
import { estimateView, unpackSetup } from '../views/estimate.js';
import { order } from './admitted.js';
import { type Button, type Command, define } from './command.js';
import { baseOption, bpwOption, formatOption, suggestRequest, urlOption } from './request-options.js';
import { setupOf, withSetupOptions } from './setup-options.js';

export const estimate: Command = {
  definition: withSetupOptions(
    define('estimate', 'See sizes, VRAM, quality, time and price before you spend anything')
      .addStringOption(urlOption)
      .addStringOption(bpwOption),
    "Your card's memory in GB, to find what fits",
  )
    .addStringOption(formatOption)
    .addStringOption(baseOption),
  suggest: suggestRequest,

  async run(options, { services, actor }) {
    const estimates = await estimateQuants(services, actor, {
      url: options.getString('url', true),
      base: options.getString('base') ?? undefined,
      format: options.getString('format') ?? undefined,
      bpw: options.getString('bpw') ?? undefined,
      setup: setupOf(options),
    });
    return estimateView({ ...estimates, hubUrl: services.hub.endpoint });
  },
};

export const queueButton: Button = {
  name: 'queue',
  charges: true,
  run([format = '', bpw = '', size = '', setup = ''], message, context) {
    const link = message.embeds[0]?.url ?? '';
    const base = /\?base=(.+)/.exec(link)?.[1];
    return order(
      link,
      { format, bpw: bpw || undefined, size: size || undefined, base, runsOn: unpackSetup(setup) },
      context,
    );
  },
};
