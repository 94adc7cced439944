import type { ChatInputCommandInteraction, SlashCommandBuilder, SlashCommandOptionsOnlyBuilder } from 'discord.js';
import type { NamedWatch } from '../../operations/shared/watch-target.js';
import { unwatch } from '../../operations/unwatch.js';
import { watch } from '../../operations/watch.js';
import { venueOf } from '../venue.js';
import { plain } from '../views/markup.js';
import { text } from '../views/view.js';
import { watchAddedView, watchesView } from '../views/watches.js';
import { type Button, type Command, define } from './command.js';
import { requestIn, suggestRequest, urlOption, withRequestOptions } from './request-options.js';

export const watchCommand: Command = {
  forAdmins: true,
  definition: withRequestOptions(
    withTarget(define('watch', 'Admins: quantize new models and refresh changed ones. Alone, it lists the watches'))
      .addNumberOption((it) =>
        it.setName('max_billions').setDescription('Leave out models with more parameters').setMinValue(0.001),
      )
      .addStringOption((it) =>
        it.setName('pattern').setDescription('The names to take, such as *-Instruct, !*-FP8').setMaxLength(200),
      ),
  ),
  suggest: suggestRequest,
  async run(options, context) {
    const { added, watches } = await watch(context.services, context.actor, {
      ...targetIn(options),
      maxBillions: options.getNumber('max_billions') ?? undefined,
      pattern: options.getString('pattern') ?? undefined,
      request: requestIn(options),
      venue: venueOf(context),
    });
    return added ? watchAddedView(added, context.services.settings.WATCH_INTERVAL_SECONDS) : watchesView(watches, 0);
  },
};

export const watchesButton: Button = {
  name: 'watches',
  replacesMessage: true,
  async run([page], _, { services, actor }) {
    return watchesView((await watch(services, actor, { request: {} })).watches, Number(page));
  },
};

export const unwatchCommand: Command = {
  forAdmins: true,
  definition: withTarget(define('unwatch', 'Admins: end a watch')),
  suggest: suggestRequest,
  async run(options, { services, actor }) {
    const { id } = await unwatch(services, actor, targetIn(options));
    return text(`**${plain(id)}** is no longer watched. The jobs that were ordered for it go on.`);
  },
};

function withTarget(command: SlashCommandBuilder): SlashCommandOptionsOnlyBuilder {
  return command
    .addStringOption((it) => it.setName('owner').setDescription('An account on Hugging Face').setMaxLength(200))
    .addStringOption((it) =>
      urlOption(it).setDescription("Instead of an owner: one model's link or id").setRequired(false),
    );
}

function targetIn(options: ChatInputCommandInteraction['options']): NamedWatch {
  return { owner: options.getString('owner') ?? undefined, url: options.getString('url') ?? undefined };
}
