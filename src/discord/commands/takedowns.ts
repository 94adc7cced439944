import type { AutocompleteInteraction, SlashCommandStringOption } from 'discord.js';
import { findRepo } from '../../hub/repos/inspect.js';
import { setPrivate } from '../../hub/repos/remove.js';
import { liftTakedown } from '../../jobs/takedowns.js';
import { parseReference } from '../../model/reference.js';
import type { Snapshot } from '../../model/source.js';
import { openHubDestination } from '../../publishing/destinations/hub.js';
import { readManifest } from '../../publishing/manifest.js';
import { splitBranch } from '../../publishing/repo-names.js';
import { Siblings } from '../../publishing/siblings.js';
import type { Job } from '../../store/schemas.js';
import { Refusal } from '../../support/errors.js';
import { plain } from '../views/markup.js';
import { text } from '../views/view.js';
import { type Choice, type Command, type Context, type SuggestContext, define } from './command.js';
import { choices } from './request-options.js';

export const unpublish: Command = {
  adminOnly: true,
  definition: define(
    'unpublish',
    'Admins: make a repo of quants private, and refuse to make them again',
  ).addStringOption((it) => quantOption(it).setDescription("The repo's link or id").setRequired(true)),
  async run(options, context) {
    const { id, repo, job } = await lookUp(options.getString('quant', true), context);
    if (!repo || !job)
      throw new Refusal('not_ours', `${id} is not a repo that this bot has published to. Check the link.`);
    await setVisibility(repo, job, true, context);
    return text(
      `**${plain(id)}** is now private, with every quant in it. They are not made again until /unblock quant:${plain(id)}.`,
    );
  },
  suggest: suggestQuants,
};

/** Lifts the takedown of a repo, and says what that has changed. */
export async function restoreQuant(link: string, context: Context): Promise<string> {
  const { queue } = context;
  const { id, repo, job } = await lookUp(link, context);
  if (repo?.private && job && !job.source.private) {
    await setVisibility(repo, job, false, context);
    return `**${plain(id)}** is public again.`;
  }
  await queue.change((state) => liftTakedown(state, id, queue.nextJobId() - 1));
  return `What was deleted from **${plain(id)}** can be ordered again.`;
}

export function quantOption(option: SlashCommandStringOption): SlashCommandStringOption {
  return option.setName('quant').setMaxLength(500).setAutocomplete(true);
}

export function suggestQuants(options: AutocompleteInteraction['options'], { store }: SuggestContext): Choice[] {
  const typed = options.getFocused().trim().toLowerCase();
  return choices(
    [...new Set(store.recentJobs().reverse().flatMap(reposOf))].filter((id) => id.toLowerCase().includes(typed)),
  );
}

/** `job` is the latest that published there. */
async function lookUp(link: string, { hub, store }: Context): Promise<{ id: string; repo?: Snapshot; job?: Job }> {
  const { id } = parseReference(link, hub.endpoint);
  const repo = await findRepo(hub, { id });
  const manifest = repo && (await readManifest(repo));
  if (!repo || !manifest) return { id };
  const jobs = await store.jobsFor(manifest.source.id);
  return { id: repo.id, repo, job: jobs.findLast((it) => reposOf(it).includes(repo.id)) };
}

/** The other quants' cards then drop its rows, or list them again. */
async function setVisibility({ id }: Snapshot, job: Job, isPrivate: boolean, context: Context): Promise<void> {
  const { hub, settings, cards, log } = context;
  await setPrivate(hub, id, isPrivate);
  const destination = await openHubDestination(hub, settings);
  for (const { recipe } of job.variants.slice(0, 1))
    await new Siblings(cards, log).refresh(destination, { ...job, recipe }, { repo: id });
}

function reposOf({ variants }: Job): string[] {
  return variants.flatMap(({ result }) => (result ? [splitBranch(result.repo).repo] : []));
}
