import { spell } from '../../formats/option.js';
import { RECIPE_OPTIONS } from '../../formats/request.js';
import { order } from './admitted.js';
import { type Command, define } from './command.js';
import {
  addOption,
  baseOption,
  bpwOption,
  contextOption,
  formatOption,
  suggestRequest,
  urlOption,
  vramOption,
} from './request-options.js';

const base = define('quant', 'Quantize a model from Hugging Face and publish it')
  .addStringOption(urlOption)
  .addStringOption(bpwOption)
  .addStringOption(formatOption)
  .addStringOption((it) =>
    it
      .setName('size')
      .setDescription('Instead of bpw: the best quant of at most this size, such as 7.5GB')
      .setMaxLength(20),
  )
  .addNumberOption((it) => vramOption(it).setDescription('Instead of bpw: the best quant for a card of this many GB'))
  .addIntegerOption(contextOption);

export const quant: Command = {
  charges: true,
  definition: RECIPE_OPTIONS.reduce(addOption, base)
    .addStringOption((it) =>
      it.setName('category').setDescription('A tag for the model card, such as roleplay').setMaxLength(32),
    )
    .addStringOption((it) =>
      it.setName('prompt').setDescription('Run this on each variant, and compare the replies').setMaxLength(1000),
    )
    .addStringOption(baseOption),

  suggest: suggestRequest,

  run(options, context) {
    const declared = RECIPE_OPTIONS.map((option) => [option.name, options.get(spell(option, '_'))?.value] as const);
    const request = {
      ...Object.fromEntries(declared),
      size: options.getString('size') ?? undefined,
      vram: options.getNumber('vram') ?? undefined,
      context: options.getInteger('context') ?? undefined,
      bpw: options.getString('bpw') ?? undefined,
      format: options.getString('format') ?? undefined,
      base: options.getString('base') ?? undefined,
      category: options.getString('category') ?? undefined,
      prompt: options.getString('prompt') ?? undefined,
    };
    return order(options.getString('url', true), request, context);
  },
};
