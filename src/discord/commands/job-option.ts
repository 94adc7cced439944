import type { ChatInputCommandInteraction, SlashCommandStringOption } from 'discord.js';
import { Refusal } from '../../support/errors.js';

/** Text rather than a number, so that `#7` and `job 7` work too. */
export function jobOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option.setName('job').setDescription("The job's number").setRequired(true).setMaxLength(100);
}

export function jobIdIn(options: ChatInputCommandInteraction['options']): number {
  const digits = /^\s*(?:job)?\s*#?(\d{1,12})(?:\s*$|:)/i.exec(options.getString('job', true))?.[1];
  if (digits === undefined) throw new Refusal('no_such_job', "Give the job's number, such as 7. /queue lists them.");
  return Number(digits);
}
