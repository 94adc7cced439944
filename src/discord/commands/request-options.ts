import type {
  ApplicationCommandOptionBase,
  AutocompleteInteraction,
  SlashCommandOptionsOnlyBuilder,
  SlashCommandIntegerOption,
  SlashCommandNumberOption,
  SlashCommandStringOption,
} from 'discord.js';
import { FORMATS, FORMAT_NAMES } from '../../formats/index.js';
import { type Option, spell } from '../../formats/option.js';
import { DEFAULT_CONTEXT } from '../../model/run-memory.js';
import { suggestModels } from '../../operations/suggest.js';
import { truncate } from '../../support/format.js';
import type { Choice, SuggestContext } from './command.js';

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
    .setDescription('Bitrates, such as 4, 5.5, or types, such as Q4_K_M')
    .setMaxLength(200)
    .setAutocomplete(true);
}

export function formatOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('format')
    .setDescription(truncate(FORMATS.map(({ name, audience }) => `${name} for ${audience}`).join(', '), 100))
    .addChoices(choices(FORMAT_NAMES));
}

export function addOption(command: SlashCommandOptionsOnlyBuilder, option: Option): SlashCommandOptionsOnlyBuilder {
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
  const sets = Object.entries(format.bitrates.suggestions).filter(([set]) => bare(set).startsWith(bare(typed)));
  // Enter takes the first suggestion, which must never be a longer list than the member typed.
  const own = typed === '' || sets.some(([set]) => set === typed) ? [] : choices([typed]);
  return [...own, ...sets.map(([set, why]) => ({ name: `${set} (${why})`, value: set }))];
}

export function vramOption(option: SlashCommandNumberOption): SlashCommandNumberOption {
  return option.setName('vram').setMinValue(1).setMaxValue(10_000);
}

export function contextOption(option: SlashCommandIntegerOption): SlashCommandIntegerOption {
  const description = `Tokens of context; ${DEFAULT_CONTEXT} by default`;
  return option.setName('context').setDescription(description).setMinValue(256).setMaxValue(10_000_000);
}
