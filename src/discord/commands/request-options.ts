import type {
  ApplicationCommandOptionBase,
  AutocompleteInteraction,
  ChatInputCommandInteraction,
  SlashCommandOptionsOnlyBuilder,
  SlashCommandStringOption,
} from 'discord.js';
import { FORMATS, FORMAT_NAMES } from '../../formats/index.js';
import { type Option, spell } from '../../formats/option.js';
import { RECIPE_OPTIONS } from '../../formats/request.js';
import { suggestModels } from '../../operations/suggest.js';
import type { Request } from '../../preflight/preflight.js';
import { truncate } from '../../support/format.js';
import type { Choice, SuggestContext } from './command.js';
import { setupOf, withSetupOptions } from './setup-options.js';

export function choices(values: readonly string[]): Choice[] {
  return values.map((value) => ({ name: value, value }));
}

export function urlOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('url')
    .setDescription('Its link or id, such as Qwen/Qwen3-8B')
    .setRequired(true)
    .setMaxLength(500)
    .setAutocomplete(true);
}

export function baseOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('base')
    .setDescription('For a LoRA adapter: its base, in place of the one that it names')
    .setMaxLength(500);
}

export function bpwOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('bpw')
    .setDescription('Bitrates, such as 4, 5.5; types, such as Q4_K_M; or usual, or all')
    .setMaxLength(200)
    .setAutocomplete(true);
}

export function formatOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('format')
    .setDescription(truncate(FORMATS.map(({ name, audience }) => `${name} for ${audience}`).join(', '), 100))
    .addChoices(choices(FORMAT_NAMES));
}

/** What `/quant` and `/watch` share. */
export function withRequestOptions(command: SlashCommandOptionsOnlyBuilder): SlashCommandOptionsOnlyBuilder {
  command
    .addStringOption(bpwOption)
    .addStringOption(formatOption)
    .addStringOption((it) =>
      it
        .setName('size')
        .setDescription('Instead of bpw: the best quant of at most this size, such as 7.5GB')
        .setMaxLength(20),
    );
  withSetupOptions(command, 'Instead of bpw: the best quant for a card of this many GB');
  return RECIPE_OPTIONS.reduce(addOption, command)
    .addStringOption((it) =>
      it.setName('category').setDescription('A tag for the model card, such as roleplay').setMaxLength(32),
    )
    .addStringOption((it) =>
      it.setName('prompt').setDescription('Run this on each variant, and compare the replies').setMaxLength(1000),
    )
    .addBooleanOption((it) =>
      it.setName('private').setDescription('Keep the quants private until /publish (admins only)'),
    );
}

export function requestIn(options: ChatInputCommandInteraction['options']): Partial<Request> {
  const declared = RECIPE_OPTIONS.map((option) => [option.name, options.get(spell(option, '_'))?.value] as const);
  return {
    ...Object.fromEntries(declared),
    size: options.getString('size') ?? undefined,
    ...setupOf(options),
    bpw: options.getString('bpw') ?? undefined,
    format: options.getString('format') ?? undefined,
    category: options.getString('category') ?? undefined,
    prompt: options.getString('prompt') ?? undefined,
    private: options.getBoolean('private') ?? undefined,
  };
}

function addOption(command: SlashCommandOptionsOnlyBuilder, option: Option): SlashCommandOptionsOnlyBuilder {
  const named = <T extends ApplicationCommandOptionBase>(it: T): T =>
    it.setName(spell(option, '_')).setDescription(option.description + (option.adminOnly ? ' (admins only)' : ''));
  if (option.type === 'boolean') return command.addBooleanOption(named);
  if (option.type === 'integer')
    return command.addIntegerOption((it) => named(it).setMinValue(option.min).setMaxValue(option.max));
  if (option.type === 'number')
    return command.addNumberOption((it) => named(it).setMinValue(option.min).setMaxValue(option.max));
  return command.addStringOption((it) => (option.choices ? named(it).addChoices(choices(option.choices)) : named(it)));
}

export async function suggestRequest(
  options: AutocompleteInteraction['options'],
  { services, actor }: SuggestContext,
): Promise<Choice[]> {
  const { name, value } = options.getFocused(true);
  if (name === 'url') return choices(await suggestModels(services, actor, value));
  const typed = value.trim();
  const bare = (list: string): string => list.replace(/[\s,;]+/g, ',').toLowerCase();
  const format =
    FORMATS.find((it) => it.name === options.getString('format')) ??
    FORMATS.find((it) => it.bitrates.isName?.(typed)) ??
    FORMATS.find((it) => it.name === services.settings.DEFAULT_FORMAT) ??
    FORMATS[0];
  const offered = {
    ...format.bitrates.suggestions,
    usual: 'those that most people want',
    ...(actor.isAdmin && { all: 'the whole ladder' }),
  };
  const sets = Object.entries(offered).filter(([set]) => bare(set).startsWith(bare(typed)));
  // Enter takes the first suggestion, which must never be a longer list than the member typed.
  const own = typed === '' || sets.some(([set]) => set === typed) ? [] : choices([typed]);
  return [...own, ...sets.map(([set, why]) => ({ name: `${set} (${why})`, value: set }))];
}
