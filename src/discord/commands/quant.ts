import { order } from './admitted.js';
import { type Command, define } from './command.js';
import { baseOption, requestIn, suggestRequest, urlOption, withRequestOptions } from './request-options.js';

export const quant: Command = {
  charges: true,
  definition: withRequestOptions(
    define('quant', 'Quantize a model from Hugging Face and publish it').addStringOption(urlOption),
  )
    .addStringOption(baseOption)
    .addBooleanOption((it) => it.setName('free').setDescription('Charge no EXP (admins only)')),

  suggest: suggestRequest,

  run(options, context) {
    const request = { ...requestIn(options), base: options.getString('base') ?? undefined };
    return order(options.getString('url', true), request, context, options.getBoolean('free') ?? false);
  },
};
