import type { ChatInputCommandInteraction, SlashCommandStringOption } from 'discord.js';
import { z } from 'zod';
import { FORMATS, type Format } from '../../model/recipe.js';

export function choices(values: readonly string[]): { name: string; value: string }[] {
  return values.map((value) => ({ name: value, value }));
}

export function urlOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('url')
    .setDescription('Its link or id, such as Qwen/Qwen3-8B')
    .setRequired(true)
    .setMaxLength(500);
}

export function bpwOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('bpw')
    .setDescription('Bitrates, such as 4, 5.5, or GGUF types, such as Q4_K_M')
    .setMaxLength(200);
}

export function formatOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('format')
    .setDescription('exl3 for NVIDIA cards (the default), gguf for llama.cpp')
    .addChoices(choices(FORMATS));
}

export function formatIn(options: Pick<ChatInputCommandInteraction['options'], 'getString'>): Format | undefined {
  return z.enum(FORMATS).safeParse(options.getString('format')).data;
}
