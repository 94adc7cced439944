import { DEFAULT_FORMAT } from '../../formats/index.js';
import { spell } from '../../formats/option.js';
import { RECIPE_OPTIONS } from '../../formats/request.js';
import { Refusal } from '../../support/errors.js';
import { submitRequest } from '../submit.js';
import { type Command, define } from './command.js';
import { addOption, bpwOption, formatOption, suggestRequest, urlOption } from './request-options.js';

const base = define('quant', 'Quantize a model from Hugging Face and publish it')
  .addStringOption(urlOption)
  .addStringOption((it) => bpwOption(it).setRequired(true))
  .addStringOption(formatOption);

export const quant: Command = {
  reachesHub: true,
  definition: RECIPE_OPTIONS.reduce(addOption, base)
    .addStringOption((it) =>
      it.setName('category').setDescription('A tag for the model card, such as roleplay').setMaxLength(32),
    )
    .addStringOption((it) =>
      it.setName('prompt').setDescription('Run this on each variant, and compare the replies').setMaxLength(1000),
    ),

  suggest: suggestRequest,

  run(options, context) {
    const declared = RECIPE_OPTIONS.map((option) => {
      const value = options.get(spell(option, '_'))?.value;
      if (value !== undefined && option.adminOnly && !context.actor.isAdmin)
        throw new Refusal('admin_only', option.adminOnly);
      return [option.name, value] as const;
    });
    const request = {
      ...Object.fromEntries(declared),
      bpw: options.getString('bpw', true),
      format: options.getString('format') ?? DEFAULT_FORMAT,
      category: options.getString('category') ?? undefined,
      prompt: options.getString('prompt') ?? undefined,
    };
    return submitRequest(options.getString('url', true), request, context);
  },
};
