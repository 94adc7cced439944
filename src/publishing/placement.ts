import { formatNamed } from '../formats/index.js';
import { differences, isSameSlot, standingOf } from '../formats/recipe-rules.js';
import type { Recipe } from '../formats/recipe.js';
import type { Snapshot, Source } from '../model/source.js';
import { Failure, Refusal, unlessRefused } from '../support/errors.js';
import { type Change, affectsUse, isLater, needsRemake } from './changes.js';
import type { Destination } from './destinations/destination.js';
import { changesFor, isClosed, nameIn, readHome, standsApart } from './homes.js';
import { type Manifest, type ManifestVariant, isWhole, readManifest } from './manifest.js';
import { type Distinctions, linkedFile, repoName, splitBranch } from './repo-names.js';
import type { Publication, Result } from './result.js';

export interface Placement {
  name: string;
  /** The repo's present commit and manifest, where it has them. */
  parent?: string;
  manifest?: Manifest;
  /** Set for a repo that already holds variants of this source. */
  repo?: Snapshot;
  /** What has happened to the source since that manifest. */
  changes?: Change[];
  /** The variant that has this one's slot, and what has happened to the source since it was made, if that is why it goes. */
  rival?: ManifestVariant;
  behindBy?: Change[];
  /** Set when that variant is this very recipe, or a better one. */
  existing?: Result;
}

const MAX_NAMES = 12;

export function placeOf(destination: Destination, publication: Publication): Promise<Placement> {
  const { source, recipe, repo = '', renewal } = publication;
  const name = nameIn(destination, repo);
  if (renewal) return placeAgain(destination, publication, name);
  return place(destination, source, recipe, name ? [name] : []);
}

/**
 * Finds the repo for a variant. `known` names others that may hold quants of the source. One of them is taken if it has
 * the variant, or if the model's types would otherwise be spread over one more repo.
 */
export async function place(
  destination: Destination,
  source: Source,
  recipe: Recipe,
  known: readonly string[] = [],
): Promise<Placement> {
  const { sharesRepo } = formatNamed(recipe.format);
  let chosen = await placeByName(destination, source, recipe);
  const stems = [false, true].map((owner) =>
    repoName(source, recipe, { owner, suffixes: [] }).replace(`-${recipe.label}`, sharesRepo ? '$&' : ''),
  );
  const others = known
    .filter((name) => name !== chosen.name && name === destination.nameFor(name))
    .filter((name) => stems.some((stem) => name.startsWith(stem)) && (sharesRepo || name.includes(recipe.label)))
    .sort((a, b) => a.length - b.length);
  for (const name of others) {
    if (chosen.existing) break;
    const repo = await destination.look(name);
    const found = repo && (await inspect(destination, { name, repo }, source, recipe).catch(unlessRefused));
    const other = found && !Array.isArray(found) ? found : undefined;
    if (other && (other.existing ?? (sharesRepo && !chosen.manifest))) chosen = other;
  }
  return chosen;
}

/** A repo that holds anything else is passed over for a name that says what differs. */
async function placeByName(destination: Destination, source: Source, recipe: Recipe): Promise<Placement> {
  const distinctions: Distinctions = { owner: false, suffixes: [] };
  for (let attempt = 1; attempt <= MAX_NAMES; attempt++) {
    const name = destination.nameFor(repoName(source, recipe, distinctions));
    const repo = await destination.look(name);
    if (!repo || (destination.suits(repo, source.private) && isEmpty(repo))) {
      if (!source.isLookalike || distinctions.owner) return { name, parent: repo?.revision ?? undefined };
      Object.assign(distinctions, { owner: true, suffixes: [] });
      continue;
    }

    const found = await inspect(destination, { name, repo }, source, recipe);
    if (!Array.isArray(found)) return found;
    const fresh = found.filter((it) => !distinctions.suffixes.includes(it));
    if (fresh.length > 0) distinctions.suffixes.push(...fresh);
    else if (!distinctions.owner && source.folder === undefined) distinctions.owner = true;
    else distinctions.suffixes = [...distinctions.suffixes.filter((it) => !/^v\d+$/.test(it)), `v${attempt + 1}`];
  }
  throw new Failure('no_free_name', `${MAX_NAMES} names for this quant are taken. An admin should tidy up old repos.`);
}

/** The variant's place in a repo that exists, or else what tells it from that repo, as suffixes for a name. */
async function inspect(
  destination: Destination,
  { name, repo }: { name: string; repo: Snapshot },
  source: Source,
  recipe: Recipe,
): Promise<Placement | string[]> {
  const manifest = await readManifest(repo);
  const visibility = destination.suits(repo, source.private) ? [] : [source.private ? 'private' : 'public'];
  if (manifest?.source.id !== source.id) return visibility;
  const { unlisted, private: wasPrivate } = manifest.source;
  const changes = await destination.changesSince(manifest.source, source);
  if (repo.private && wasPrivate === false && !isClosed(source) && !(unlisted && source.unlisted)) {
    if (unlisted) throw notPublicYet(repo.id);
    // It may have been retired. The bot, which knows whether it was behind by then, decides.
    if (!source.pinned && affectsUse(changes)) return [newerCommit(source, manifest)];
    throw takenDown(repo.id);
  }

  const rival = manifest.variants.find((it) => isSameSlot(it.recipe, recipe));
  // A link that is yet to be renewed waits for its own recipe, and takes no lesser one.
  const isReserved = rival?.source?.isOutdated && standingOf({ recipe }, rival.recipe) !== 'serves';
  const isOtherModel = needsRemake(changes) || standsApart(manifest, source, changes) || isReserved;
  const standing = rival && standingOf(rival, recipe);
  const obstacles = [
    // An admin may make a repo public while the rest of its variants are being made.
    ...(source.unlisted && unlisted !== undefined ? [] : visibility),
    ...(isOtherModel ? [newerCommit(source, manifest)] : []),
    ...(rival && standing === 'differs' ? differences(recipe, rival.recipe) : []),
  ];
  if (obstacles.length > 0) return obstacles;

  const placement = { name, parent: repo.revision ?? undefined, manifest, repo, changes, existing: undefined };
  // A variant whose files were deleted since is made again.
  if (!rival || !isWhole(rival, repo)) return placement;
  if (rival.source?.isOutdated) return { ...placement, rival, behindBy: ['weights'] };
  return { ...placement, rival, existing: standing === 'serves' ? resultOf(destination, name, rival) : undefined };
}

/** A variant is renewed only where it still is, so that nothing that the operator has removed comes back. */
async function placeAgain(
  destination: Destination,
  { source, recipe, repo: id = '', renewal }: Publication,
  name: string | undefined,
): Promise<Placement> {
  const home = name === undefined ? undefined : await readHome(destination, name, source);
  const rival = home?.variants.find((it) => isSameSlot(it.recipe, recipe));
  if (!home || !rival) throw new Refusal('taken_down', `${recipe.label} is no longer in ${id}, so it is not updated.`);
  const behindBy = await changesFor(destination, home, rival, source);
  if (renewal === 'refresh' && needsRemake(behindBy)) {
    const message = `${recipe.label} is from other weights than this job expected.`;
    throw new Refusal('source_changed', message, { advice: 'Refresh the model again.' });
  }
  const isOvertaken = needsRemake(home.changes) && isLater(home.manifest.source, source);
  const isDone = renewal === 'remake' ? !needsRemake(behindBy) || isOvertaken : behindBy.length === 0;
  const existing = isDone ? resultOf(destination, home.name, rival) : undefined;
  return { ...home, parent: home.repo.revision ?? undefined, rival, behindBy, existing };
}

export function notPublicYet(id: string): Refusal {
  return new Refusal('not_public_yet', 'An admin keeps these quants private for now.', {
    advice: 'Ask again once they are public.',
    operatorAdvice: `An admin can add to them with private:True, or use /publish quant:${splitBranch(id).repo}.`,
  });
}

/** The commit that tells a source from the one in a repo, which is the base's if an adapter is the same. */
function newerCommit({ revision, base }: Source, { source }: Manifest): string {
  return (base && revision === source.revision ? base.revision : revision).slice(0, 7);
}

export function takenDown(id: string): Refusal {
  const { repo } = splitBranch(id);
  return new Refusal('taken_down', `That quant was taken down from ${repo}, so it is not made again.`, {
    operatorAdvice: `An admin can lift that with /unblock quant:${repo}.`,
  });
}

/** Removes the repo that a variant's upload made, if nothing was ever committed to it and `isIdle` still holds. */
export async function removeIfEmpty(
  destination: Destination,
  publication: Publication,
  isIdle: () => boolean = () => true,
): Promise<void> {
  const placement = await placeOf(destination, publication).catch(unlessRefused);
  const repo = placement && (await destination.look(placement.name));
  // A branch that has no files is answered for by its repo's index.
  const isBare = repo && (isEmpty(repo) || (await readManifest(repo))?.variants.length === 0);
  if (isBare && isIdle()) await destination.remove?.(placement.name);
}

export function resultOf(destination: Destination, name: string, variant: ManifestVariant): Result {
  const file = linkedFile(variant.recipe, variant.files);
  const { bytes, warnings, ruined, measurement, chat, sourceCheck } = variant;
  const [repo, location] = [destination.idOf(name), destination.locate(name, file)];
  return { repo, location, firstFile: variant.files[0]?.path, bytes, warnings, ruined, measurement, chat, sourceCheck };
}

/** As the Hub creates it, and as an upload that never committed leaves it. */
export function isEmpty(repo: Pick<Snapshot, 'files'>): boolean {
  return repo.files.every((file) => file.path.startsWith('.'));
}
