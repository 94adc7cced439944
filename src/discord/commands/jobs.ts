import type { AutocompleteInteraction, ChatInputCommandInteraction, SlashCommandStringOption } from 'discord.js';
import { isWithheld } from '../../jobs/transitions.js';
import type { Job } from '../../store/schemas.js';
import { Refusal } from '../../support/errors.js';
import { sum } from '../../support/format.js';
import { publicName } from '../views/markup.js';
import { formatOf, labelsOf } from '../views/progress.js';
import { type View, text } from '../views/view.js';
import { type Button, type Choice, type Command, type Context, define } from './command.js';

export const cancel: Command = {
  definition: define(
    'cancel',
    'Cancel your job. Only a variant that is being quantized is not refunded',
  ).addStringOption(jobOption),
  run: (options, context) => cancelJob(jobIdIn(options), context),
  suggest: (options, { queue, actor }) =>
    jobChoices(
      options,
      queue.open().filter((job) => job.cancelledBy === undefined && (actor.isAdmin || job.memberId === actor.id)),
    ),
};

export const cancelButton: Button = {
  name: 'cancel',
  run: ([jobId], _, context) => cancelJob(Number(jobId), context),
};

async function cancelJob(jobId: number, { queue, actor }: Context): Promise<View> {
  const job = await queue.cancel(jobId, actor);
  const forfeited = sum(job.variants.filter((variant) => variant.forfeited).map((variant) => variant.price));
  return text(
    `Job ${job.id} is cancelled.`,
    forfeited > 0
      ? `The ${forfeited} EXP for the variant being quantized is forfeited. Any other unpublished variant is refunded.`
      : 'Every variant that was not published is refunded.',
  );
}

export const bump: Command = {
  adminOnly: true,
  definition: define('bump', 'Admins: move a waiting job to the front').addStringOption(jobOption),
  run: async (options, { queue }) => text(`Job ${(await queue.bump(jobIdIn(options))).id} is now first in the queue.`),
  suggest: (options, { queue }) =>
    jobChoices(
      options,
      queue.open().filter((job) => job.startedAt === undefined),
    ),
};

export const retry: Command = {
  adminOnly: true,
  definition: define('retry', 'Admins: try again, free, whatever a job did not publish').addStringOption(jobOption),
  async run(options, { queue }) {
    const job = await queue.retry(jobIdIn(options));
    return text(`Job ${job.id} is queued to retry ${labelsOf(job.variants)}, free. It reuses any work that was kept.`);
  },
  suggest(options, { store }) {
    const jobs = store.recentJobs();
    const retried = new Set(jobs.map((job) => job.retryOf));
    const unpublished = jobs.filter(
      (job) => job.finishedAt !== undefined && job.variants.some(({ result }) => !result),
    );
    return jobChoices(options, unpublished.filter((job) => !retried.has(job.id)).reverse());
  },
};

export const release: Command = {
  adminOnly: true,
  definition: define('release', "Admins: publish a job's withheld variants anyway, with a warning").addStringOption(
    jobOption,
  ),
  run: (options, context) => releaseJob(jobIdIn(options), context),
  suggest: (options, { store }) =>
    jobChoices(
      options,
      store
        .recentJobs()
        .filter((job) => job.variants.some(isWithheld))
        .reverse(),
    ),
};

export const releaseButton: Button = {
  name: 'release',
  adminOnly: true,
  run: ([jobId], _, context) => releaseJob(Number(jobId), context),
};

async function releaseJob(jobId: number, { queue }: Context): Promise<View> {
  const job = await queue.retry(jobId, { release: true });
  return text(`Job ${job.id} is queued to publish ${labelsOf(job.variants)}, free, with a warning on the card.`);
}

/** The option is text, so that `#7` and `job 7` work too. */
function jobOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option
    .setName('job')
    .setDescription("The job's number")
    .setRequired(true)
    .setMaxLength(100)
    .setAutocomplete(true);
}

function jobIdIn(options: ChatInputCommandInteraction['options']): number {
  const digits = /^\s*(?:job)?\s*#?(\d{1,12})(?:\s*$|:)/i.exec(options.getString('job', true))?.[1];
  if (digits === undefined) throw new Refusal('no_such_job', "Give the job's number, such as 7. /queue lists them.");
  return Number(digits);
}

function jobChoices(options: AutocompleteInteraction['options'], jobs: Job[]): Choice[] {
  const typed = options.getFocused().replace('#', '').trim().toLowerCase();
  return jobs
    .map((job) => ({
      name: `Job ${job.id}: ${publicName(job.source)} ${formatOf(job)} ${labelsOf(job.variants)}`,
      value: String(job.id),
    }))
    .filter(({ name }) => name.toLowerCase().includes(typed));
}
