import {
  type AutocompleteInteraction,
  type ButtonInteraction,
  type ChatInputCommandInteraction,
  type Message,
  type ModalMessageModalSubmitInteraction,
  SlashCommandBuilder,
  type SlashCommandOptionsOnlyBuilder,
} from 'discord.js';
import type { Actor } from '../../operations/actor.js';
import type { Services } from '../../operations/services.js';
import type { View } from '../views/view.js';

export interface SuggestContext {
  /** For the operations. A command itself only parses, and renders what one returns. */
  services: Services;
  actor: Actor;
}

export interface Context extends SuggestContext {
  interaction: ChatInputCommandInteraction | ButtonInteraction | ModalMessageModalSubmitInteraction;
}

export interface Choice {
  name: string;
  value: string;
}

/** How a command or a button is shown. Who may use it is for its operation to say. */
export interface Presentation {
  /** It is hidden from members, where Discord can do that. */
  forAdmins?: true;
  /** A refusal says that no EXP was charged. */
  charges?: true;
  /** The whole channel sees the answer. */
  public?: true;
}

export interface Command extends Presentation {
  definition: SlashCommandOptionsOnlyBuilder;
  run(options: ChatInputCommandInteraction['options'], context: Context): View | Promise<View>;
  /** Autocompletes the focused option. */
  suggest?(options: AutocompleteInteraction['options'], context: SuggestContext): Choice[] | Promise<Choice[]>;
}

/** A custom id is `name:argument:…` and holds all that a press needs, so buttons outlive a restart. */
export interface Button extends Presentation {
  name: string;
  /** The answer replaces the pressed message, if that message is ephemeral. */
  replacesMessage?: true;
  /** A press first opens a form with one text box. `run` then gets what was typed as its last argument. */
  asks?: { title: string; label: string; maxLength: number };
  run(args: string[], message: Message, context: Context): View | Promise<View>;
}

export function define(name: string, description: string): SlashCommandBuilder {
  return new SlashCommandBuilder().setName(name).setDescription(description);
}
