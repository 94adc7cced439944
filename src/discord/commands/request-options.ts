import type { AutocompleteInteraction, ChatInputCommandInteraction, SlashCommandStringOption } from 'discord.js';
import { z } from 'zod';
import { FORMATS, type Format } from '../../formats/recipe.js';
import type { Choice, SuggestContext } from './command.js';

const AUDIENCES: Record<Format, string> = { exl3: 'NVIDIA cards (the default)', gguf: 'llama.cpp', exl2: 'ExLlamaV2' };

const COMMON_SETS: Record<Format, Record<string, string>> = {
  exl3: {
    '4': 'the usual choice',
    '4, 5, 6': 'good to excellent',
    '3, 3.5, 4': 'for a tight fit',
    '2, 2.5, 3': 'for very large models',
    '6, 8': 'close to the source',
    '3, 4, 5, 6, 8': 'the full range',
  },
  exl2: {
    '4.25': 'the usual choice',
    '4.25, 5, 6.5': 'good to excellent',
    '3, 3.5, 4': 'for a tight fit',
    '6.5, 8': 'close to the source',
  },
  gguf: {
    Q4_K_M: 'the usual choice',
    'Q4_K_M, Q5_K_M, Q6_K': 'good to excellent',
    'Q2_K, Q3_K_M, IQ4_XS': 'for a tight fit',
    'Q6_K, Q8_0': 'close to the source',
    'Q3_K_M, Q4_K_M, Q5_K_M, Q6_K, Q8_0': 'the full range',
  },
};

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

export function bpwOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('bpw')
    .setDescription('Bitrates, such as 4, 5.5, or GGUF types, such as Q4_K_M')
    .setMaxLength(200)
    .setAutocomplete(true);
}

export function formatOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('format')
    .setDescription(FORMATS.map((format) => `${format} for ${AUDIENCES[format]}`).join(', '))
    .addChoices(choices(FORMATS));
}

export function formatIn(options: Pick<ChatInputCommandInteraction['options'], 'getString'>): Format | undefined {
  return z.enum(FORMATS).safeParse(options.getString('format')).data;
}

export async function suggestRequest(
  options: AutocompleteInteraction['options'],
  { models, actor }: SuggestContext,
): Promise<Choice[]> {
  const { name, value } = options.getFocused(true);
  if (name === 'url') return choices(await models.find(value, actor.id));
  const typed = value.trim();
  const bare = (list: string): string => list.replace(/[\s,;]+/g, ',').toLowerCase();
  const sets = Object.entries(COMMON_SETS[formatIn(options) ?? 'exl3']).filter(([set]) =>
    bare(set).startsWith(bare(typed)),
  );
  // Enter takes the first suggestion, which must never be a longer list than the member typed.
  const own = typed === '' || sets.some(([set]) => set === typed) ? [] : choices([typed]);
  return [...own, ...sets.map(([set, why]) => ({ name: `${set} (${why})`, value: set }))];
}
