import type { AutocompleteInteraction, ChatInputCommandInteraction, SlashCommandStringOption } from 'discord.js';
import type { Job } from '../../store/schemas.js';
import { Refusal } from '../../support/errors.js';
import { publicName } from '../views/markup.js';
import { formatOf, labelsOf } from '../views/progress.js';
import type { Choice } from './command.js';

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

export function jobChoices(options: AutocompleteInteraction['options'], jobs: Job[]): Choice[] {
  const typed = options.getFocused().replace('#', '').trim().toLowerCase();
  return jobs
    .map((job) => ({
      name: `Job ${job.id}: ${publicName(job.source)} ${formatOf(job)} ${labelsOf(job.variants)}`,
      value: String(job.id),
    }))
    .filter(({ name }) => name.toLowerCase().includes(typed));
}
