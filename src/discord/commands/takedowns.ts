import type { AutocompleteInteraction, SlashCommandStringOption } from 'discord.js';
import { suggestRepos } from '../../operations/suggest.js';
import { unpublish } from '../../operations/unpublish.js';
import { plain } from '../views/markup.js';
import { text } from '../views/view.js';
import { type Choice, type Command, type SuggestContext, define } from './command.js';
import { choices } from './request-options.js';

export const unpublishCommand: Command = {
  forAdmins: true,
  definition: define(
    'unpublish',
    'Admins: make a repo of quants private, and refuse to make them again',
  ).addStringOption((it) => quantOption(it).setDescription("The repo's link or id").setRequired(true)),
  async run(options, { services, actor }) {
    const { id, isRetired } = await unpublish(services, actor, { quant: options.getString('quant', true) });
    const next = isRetired
      ? 'It was out of date or a duplicate, so the model can still be ordered. /block stops that.'
      : `They are not made again until /unblock quant:${plain(id)}.`;
    return text(`**${plain(id)}** is now private, with every quant in it. ${next}`);
  },
  suggest: suggestQuants,
};

export function quantOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option.setName('quant').setMaxLength(500).setAutocomplete(true);
}

export function suggestQuants(
  options: AutocompleteInteraction['options'],
  { services, actor }: SuggestContext,
): Choice[] {
  const typed = options.getFocused().trim().toLowerCase();
  return choices(suggestRepos(services, actor).filter((id) => id.toLowerCase().includes(typed)));
}
