import { z } from 'zod';
import { PROFILES } from '../../formats/request.js';
import { Refusal } from '../../support/errors.js';
import { submitRequest } from '../submit.js';
import { type Command, define } from './command.js';
import { bpwOption, choices, formatIn, formatOption, suggestRequest, urlOption } from './request-options.js';

export const quant: Command = {
  reachesHub: true,
  definition: define('quant', 'Quantize a model from Hugging Face and publish it')
    .addStringOption(urlOption)
    .addStringOption((it) => bpwOption(it).setRequired(true))
    .addStringOption(formatOption)
    .addStringOption((it) =>
      it
        .setName('profile')
        .setDescription('Head bits and calibration; auto suits the bitrate')
        .addChoices(choices(PROFILES)),
    )
    .addStringOption((it) =>
      it.setName('category').setDescription('A tag for the model card, such as roleplay').setMaxLength(32),
    )
    .addStringOption((it) =>
      it.setName('prompt').setDescription('Run this on each variant, and compare the replies').setMaxLength(1000),
    )
    .addBooleanOption((it) =>
      it.setName('hq').setDescription('EXL3: a few more bits where they matter most, mainly for MoE models'),
    )
    .addBooleanOption((it) =>
      it.setName('optimize').setDescription('EXL3: mix a bitrate such as 4.25 from 4 and 5 by measurement; costs more'),
    )
    .addIntegerOption((it) =>
      it
        .setName('head_bits')
        .setDescription('Admins: bits for the output layer, 1 to 8 or 16')
        .setMinValue(1)
        .setMaxValue(16),
    ),

  suggest: suggestRequest,

  run(options, context) {
    const headBits = options.getInteger('head_bits') ?? undefined;
    if (headBits !== undefined && !context.actor.isAdmin) {
      throw new Refusal('admin_only', 'Only admins can set head_bits. For an 8-bit head, choose profile:quality.');
    }
    const request = {
      bpw: options.getString('bpw', true),
      format: formatIn(options) ?? 'exl3',
      profile: z.enum(PROFILES).parse(options.getString('profile') ?? 'auto'),
      category: options.getString('category') ?? undefined,
      prompt: options.getString('prompt') ?? undefined,
      hq: options.getBoolean('hq') ?? false,
      optimize: options.getBoolean('optimize') ?? false,
      headBits,
    };
    return submitRequest(options.getString('url', true), request, context);
  },
};
