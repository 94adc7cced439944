import type { ChatInputCommandInteraction, SlashCommandStringOption } from 'discord.js';
import { type JobAction, suggestJobs } from '../../operations/suggest.js';
import type { JobId } from '../../store/job.js';
import { Refusal } from '../../support/errors.js';
import { publicName } from '../views/markup.js';
import type { Command } from './command.js';

/** The option is text, so that `#7` and `job 7` work too. */
export function jobOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('job')
    .setDescription("The job's number")
    .setRequired(true)
    .setMaxLength(100)
    .setAutocomplete(true);
}

export function jobIdIn(options: ChatInputCommandInteraction['options']): number {
  const digits = /^\s*(?:job)?\s*#?(\d{1,12})(?:\s*$|:)/i.exec(options.getString('job', true))?.[1];
  if (digits === undefined) throw new Refusal('no_such_job', "Give the job's number, such as 7. /queue lists them.");
  return Number(digits);
}

/** For an id in a button, which may be a trial's. */
export function jobIdOf(text: string): JobId {
  return /^\d+$/.test(text) ? Number(text) : text;
}

export function jobChoices(action: JobAction): NonNullable<Command['suggest']> {
  return (options, { services, actor }) => {
    const typed = options.getFocused().replace('#', '').trim().toLowerCase();
    return suggestJobs(services, actor, action)
      .map(({ id, modelId, work, items }) => ({
        name: `Job ${id}: ${publicName(modelId)} ${work} ${items.map(({ label }) => label).join(', ')}`,
        value: String(id),
      }))
      .filter(({ name }) => name.toLowerCase().includes(typed));
  };
}
