import {
  type AutocompleteInteraction,
  type ButtonInteraction,
  type ChatInputCommandInteraction,
  type Message,
  type ModalMessageModalSubmitInteraction,
  SlashCommandBuilder,
  type SlashCommandOptionsOnlyBuilder,
} from 'discord.js';
import type { Actor } from '../../jobs/queue.js';
import type { ModelSearch } from '../model-search.js';
import type { BotServices } from '../services.js';
import type { View } from '../views/view.js';

export interface Member extends Actor {
  hasRole: (id: string) => boolean;
}

export interface Context extends BotServices {
  actor: Member;
  interaction: ChatInputCommandInteraction | ButtonInteraction | ModalMessageModalSubmitInteraction;
}

export interface SuggestContext extends BotServices {
  actor: Actor;
  models: ModelSearch;
}

export interface Choice {
  name: string;
  value: string;
}

/** The router enforces these before it runs a command or a button. */
export interface Rules {
  adminOnly?: true;
  /** Counts against the member's allowance of Hub requests. */
  reachesHub?: true;
  /** The whole channel sees the answer. */
  public?: true;
}

export interface Command extends Rules {
  definition: SlashCommandOptionsOnlyBuilder;
  run(options: ChatInputCommandInteraction['options'], context: Context): View | Promise<View>;
  /** Autocompletes the focused option. */
  suggest?(options: AutocompleteInteraction['options'], context: SuggestContext): Choice[] | Promise<Choice[]>;
}

/** A custom id is `name:argument:…` and holds all that a press needs, so buttons outlive a restart. */
export interface Button extends Rules {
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
