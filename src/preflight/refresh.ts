// Plans what brings a model's published quants up to date.
import { formatNamed } from '../formats/index.js';
import { readSource } from '../formats/source-facts.js';
import { sideFilesOf } from '../model/files.js';
import { commitsOf } from '../model/identity.js';
import { mendSource } from '../model/mends/apply.js';
import type { Source } from '../model/source.js';
import type { PlannedVariant, QuantizePlan, RefreshPlan } from '../pipeline/plan.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { type Home, type Surveyed, isClosed } from '../publishing/homes.js';
import type { Note } from '../publishing/manifest.js';
import type { Siblings } from '../publishing/siblings.js';
import { Refusal, unlessRefused } from '../support/errors.js';
import { sum } from '../support/format.js';
import { packageVersion } from '../support/package.js';
import type { Origin } from './base.js';
import type { Remake } from './draft.js';
import { type PreflightParts, preflight } from './preflight.js';
import { sourceOf } from './source.js';

/** A model as it is now, before any format has judged it. */
export interface Current {
  origin: Origin;
  source: Source;
  /** As a format's mends leave it, which is what that format's cards describe. */
  sourceIn(format: string): Promise<Source>;
}

export async function currentOf(origin: Origin): Promise<Current> {
  const { snapshot } = origin;
  if (origin.pinned) {
    const advice = 'Give the link without a commit or a branch.';
    throw new Refusal('invalid_model', `Quants follow the latest commit of ${snapshot.id}.`, { advice });
  }
  const facts = await readSource(snapshot, commitsOf(origin));
  const sourceIn = async (format: string): Promise<Source> =>
    sourceOf(origin, (await mendSource(facts, formatNamed(format).mends ?? []).catch(unlessRefused)) ?? facts);
  return { origin, source: await sourceOf(origin, facts), sourceIn };
}

export function nothingPublished({ id }: Source): Refusal {
  return new Refusal('nothing_published', `There are no quants of ${id} to refresh.`, {
    advice: 'Check that the link is to the model, and not to its quants.',
  });
}

/** One plan for the stale variants in public, and one for those that an admin keeps private. */
export function planRefreshes(source: Source, homes: readonly Surveyed[], destination: Destination): RefreshPlan[] {
  const sideBytes = sum(sideFilesOf(source).map((file) => file.sizeBytes));
  return byVisibility(source, homes).flatMap((group) => {
    const stale = group.homes.flatMap(({ name, stale }) => stale.map((variant) => ({ name, ...variant })));
    const variants = stale.map(({ name, recipe, files, bytes }, at): PlannedVariant => {
      const isAlone = stale.filter((it) => it.recipe.label === recipe.label).length === 1;
      const { sharesRepo } = formatNamed(recipe.format);
      return {
        ...{ recipe, repo: destination.idOf(name), estimatedBytes: bytes },
        label: isAlone ? undefined : `${at + 1}-${recipe.format}-${recipe.label}`,
        diskBytes: 3 * sideBytes + (sharesRepo ? (files[0]?.sizeBytes ?? 0) : 0),
      };
    });
    const common = { source: group.source, converter: packageVersion(), onCpu: true, warnings: [] };
    return variants.length > 0 ? [{ kind: 'refresh' as const, ...common, variants }] : [];
  });
}

/** The outdated variants, in as few lists as there can be. A job has one format, and each label once. */
export function remakesIn(source: Source, homes: readonly Surveyed[], destination: Destination): RemakeList[] {
  return byVisibility(source, homes).flatMap((group) => {
    const lists: RemakeList[] = [];
    for (const { name, outdated } of group.homes) {
      for (const { recipe } of outdated) {
        const { format, label } = recipe;
        const open = lists.find((it) => it.format === format && !it.remakes.some((it) => it.recipe.label === label));
        const list = open ?? { format, isUnlisted: group.source.unlisted === true, remakes: [] };
        if (!open) lists.push(list);
        list.remakes.push({
          recipe: formatNamed(format).replacing?.renewed(recipe) ?? recipe,
          repo: destination.idOf(name),
        });
      }
    }
    return lists;
  });
}

export interface RemakeList {
  format: string;
  isUnlisted: boolean;
  remakes: Remake[];
}

/** Throws the `Refusal` that ordering these variants would. */
export async function planRemake(
  { origin }: Current,
  { format, isUnlisted, remakes }: RemakeList,
  parts: PreflightParts,
): Promise<QuantizePlan> {
  // Each variant's repo is settled, so there is none to look for.
  const context = { origin: () => Promise.resolve(origin), destination: () => Promise.resolve(undefined), remakes };
  const request = { format, private: isUnlisted };
  return (await preflight(request, { ...context, isTrusted: true, advisory: false }, parts)).plan;
}

/** Writes a model's cards afresh, and gives whether that worked for all of them. */
export async function restyle(
  current: Current,
  homes: readonly Home[],
  { destination, siblings, note }: { destination: Destination; siblings: Siblings; note: Note | undefined },
): Promise<boolean> {
  const results = [];
  for (const format of new Set(homes.flatMap(({ variants }) => variants.map(({ recipe }) => recipe.format)))) {
    const ofFormat = homes.filter(({ variants }) => variants.some(({ recipe }) => recipe.format === format));
    for (const group of byVisibility(await current.sourceIn(format), ofFormat)) {
      const repos = group.homes.map(({ name }) => ({ repo: name }));
      results.push(await siblings.refresh(destination, { source: group.source, recipe: { format }, note }, ...repos));
    }
  }
  return !results.includes(false);
}

function byVisibility<H extends Home>(source: Source, homes: readonly H[]): { source: Source; homes: H[] }[] {
  const isPrivate = isClosed(source);
  const [own, unlisted] = [
    { ...source, private: isPrivate, unlisted: undefined },
    { ...source, private: true, unlisted: true },
  ];
  return [
    { source: own, homes: homes.filter(({ repo }) => isPrivate || !repo.private) },
    { source: unlisted, homes: homes.filter(({ repo }) => !isPrivate && repo.private) },
  ].filter((group) => group.homes.length > 0);
}
