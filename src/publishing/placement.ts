import { differences } from '../formats/recipe-rules.js';
import type { Recipe } from '../formats/recipe.js';
import type { Snapshot, Source } from '../model/source.js';
import { Failure, Refusal, unlessRefused } from '../support/errors.js';
import type { Destination } from './destinations/destination.js';
import { type Manifest, type ManifestVariant, isWhole, readManifest } from './manifest.js';
import { type Distinctions, linkedFile, repoName, splitBranch } from './repo-names.js';
import type { Publication, Result } from './result.js';

export interface Placement {
  name: string;
  /** The repo's present commit and manifest, where it has them. */
  parent?: string;
  manifest?: Manifest;
  /** The files of a repo that already holds variants of this source. */
  files?: Snapshot['files'];
  /** Set when this very recipe is already there. */
  existing?: Result;
}

const MAX_NAMES = 12;

/** Finds the repo for a variant. One that holds anything else is passed over for a name that says what differs. */
export async function place(destination: Destination, source: Source, recipe: Recipe): Promise<Placement> {
  const distinctions: Distinctions = { owner: false, suffixes: [] };
  for (let attempt = 1; attempt <= MAX_NAMES; attempt++) {
    const name = destination.nameFor(repoName(source, recipe, distinctions));
    const repo = await destination.look(name);
    const parent = repo?.revision ?? undefined;
    const suits = !repo || destination.suits(repo, source.private);
    if (!repo || (suits && isEmpty(repo))) {
      if (!source.isLookalike || distinctions.owner) return { name, parent };
      Object.assign(distinctions, { owner: true, suffixes: [] });
      continue;
    }

    const manifest = await readManifest(repo);
    const ours = manifest?.source.id === source.id;
    if (ours && repo.private && !source.private && manifest.source.private === false) throw takenDown(repo.id);
    const rival = manifest?.variants.find((it) => it.recipe.label === recipe.label);
    const found = [
      ...(suits ? [] : [source.private ? 'private' : 'public']),
      ...(ours && !(await destination.isSameSource(manifest.source, source)) ? [newerCommit(source, manifest)] : []),
      ...(ours && rival ? differences(recipe, rival.recipe) : []),
    ];
    if (ours && found.length === 0) {
      // A variant whose files were deleted since is made again.
      const whole = rival && isWhole(rival, repo);
      const existing = whole ? resultOf(destination, name, rival) : undefined;
      return { name, parent, manifest, files: repo.files, existing };
    }

    const fresh = found.filter((it) => !distinctions.suffixes.includes(it));
    if (fresh.length > 0) distinctions.suffixes.push(...fresh);
    else if (!distinctions.owner && source.folder === undefined) distinctions.owner = true;
    else distinctions.suffixes = [...distinctions.suffixes.filter((it) => !/^v\d+$/.test(it)), `v${attempt + 1}`];
  }
  throw new Failure('no_free_name', `${MAX_NAMES} names for this quant are taken. An admin should tidy up old repos.`);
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
  { source, recipe }: Publication,
  isIdle: () => boolean = () => true,
): Promise<void> {
  const placement = await place(destination, source, recipe).catch(unlessRefused);
  const repo = placement && (await destination.look(placement.name));
  // A branch that has no files is answered for by its repo's index.
  const isBare = repo && (isEmpty(repo) || (await readManifest(repo))?.variants.length === 0);
  if (isBare && isIdle()) await destination.remove?.(placement.name);
}

export function resultOf(destination: Destination, name: string, variant: ManifestVariant): Result {
  const file = linkedFile(variant.recipe, variant.files);
  const { bytes, warnings, ruined, measurement, chat } = variant;
  const [repo, location] = [destination.idOf(name), destination.locate(name, file)];
  return { repo, location, firstFile: variant.files[0]?.path, bytes, warnings, ruined, measurement, chat };
}

/** As the Hub creates it, and as an upload that never committed leaves it. */
export function isEmpty(repo: Pick<Snapshot, 'files'>): boolean {
  return repo.files.every((file) => file.path.startsWith('.'));
}
