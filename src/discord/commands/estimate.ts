import { GIB } from '../../model/run-memory.js';
import { estimateQuants } from '../../operations/estimate-quants.js';
import { estimateView } from '../views/estimate.js';
import { order } from './admitted.js';
import { type Button, type Command, define } from './command.js';
import {
  baseOption,
  bpwOption,
  contextOption,
  formatOption,
  suggestRequest,
  urlOption,
  vramOption,
} from './request-options.js';

export const estimate: Command = {
  definition: define('estimate', 'See sizes, VRAM, time and price before you spend anything')
    .addStringOption(urlOption)
    .addStringOption(bpwOption)
    .addNumberOption((it) => vramOption(it).setDescription("Your card's memory in GB, to find what fits"))
    .addStringOption(formatOption)
    .addIntegerOption(contextOption)
    .addStringOption(baseOption),

  suggest: suggestRequest,

  async run(options, { services, actor }) {
    const vram = options.getNumber('vram');
    const estimates = await estimateQuants(services, actor, {
      url: options.getString('url', true),
      base: options.getString('base') ?? undefined,
      format: options.getString('format') ?? undefined,
      bpw: options.getString('bpw') ?? undefined,
      vramBytes: vram === null ? undefined : vram * GIB,
      context: options.getInteger('context') ?? undefined,
    });
    return estimateView({ ...estimates, hubUrl: services.hub.endpoint });
  },
};

export const queueButton: Button = {
  name: 'queue',
  charges: true,
  run([format = '', bpw = '', size], message, context) {
    const link = message.embeds[0]?.url ?? '';
    const base = /\?base=(.+)/.exec(link)?.[1];
    return order(link, { format, bpw: bpw || undefined, size, base }, context);
  },
};
