import { compareQuants } from '../../operations/compare-quants.js';
import { venueOf } from '../venue.js';
import { admitted } from './admitted.js';
import { type Command, define } from './command.js';
import { baseOption, suggestRequest, urlOption } from './request-options.js';

export const compare: Command = {
  charges: true,
  definition: define('compare', "Measure other people's quants of a model, beside ours")
    .addStringOption((it) => urlOption(it).setDescription('The original model, such as Qwen/Qwen3-8B'))
    .addStringOption((it) =>
      it
        .setName('quants')
        .setDescription('Links to their files or repos, or owner/name:Q4_K_M, with spaces between')
        .setRequired(true)
        .setMaxLength(2000),
    )
    .addStringOption(baseOption),

  suggest: suggestRequest,

  async run(options, context) {
    const input = {
      url: options.getString('url', true),
      base: options.getString('base') ?? undefined,
      links: options
        .getString('quants', true)
        .split(/[\s,;]+/)
        .filter(Boolean),
      venue: venueOf(context),
    };
    return admitted(await compareQuants(context.services, context.actor, input), context);
  },
};
