import type { ChatInputCommandInteraction, SlashCommandNumberOption, SlashCommandOptionsOnlyBuilder } from 'discord.js';
import { CACHE_TYPES, type RunSetup, runSetupSchema } from '../../formats/run/setup.js';
import { DEFAULT_CONTEXT } from '../../model/run-memory.js';

/** The options in which a member states their machine. */
export function withSetupOptions(
  command: SlashCommandOptionsOnlyBuilder,
  vram: string,
): SlashCommandOptionsOnlyBuilder {
  const memory = (name: string, description: string) => (option: SlashCommandNumberOption) =>
    option.setName(name).setDescription(description).setMinValue(1).setMaxValue(10_000);
  return command
    .addNumberOption(memory('vram', vram))
    .addIntegerOption((it) =>
      it
        .setName('context')
        .setDescription(`Tokens of context; ${DEFAULT_CONTEXT} by default`)
        .setMinValue(256)
        .setMaxValue(10_000_000),
    )
    .addStringOption((it) =>
      it
        .setName('cache')
        .setDescription('The type of the KV cache; q8_0 takes half the memory of f16, and loses next to nothing')
        .addChoices(CACHE_TYPES.map((value) => ({ name: value, value }))),
    )
    .addNumberOption(memory('ram', 'Your RAM in GB, if layers or experts that the card has no room for may stay there'))
    .addNumberOption(memory('mac', "Your Mac's memory in GB, instead of vram and ram"));
}

export function setupOf(options: ChatInputCommandInteraction['options']): RunSetup {
  const values = Object.keys(runSetupSchema.shape).map((name) => [name, options.get(name)?.value]);
  return runSetupSchema.parse(Object.fromEntries(values));
}
