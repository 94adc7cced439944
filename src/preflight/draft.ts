import type { Estimate } from '../formats/engine.js';
import { type Engines, formatNamed } from '../formats/index.js';
import type { Profile, Recipe } from '../formats/recipe.js';
import { type RecipeChoices, recipesFor } from '../formats/request.js';
import type { MendedSource } from '../model/mends/apply.js';
import type { Source } from '../model/source.js';
import { workingCopyBytes } from '../model/working-copy.js';
import { peakDiskBytes } from '../pipeline/order.js';
import type { PlannedVariant } from '../pipeline/plan.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { type Placement, place, resultOf } from '../publishing/placement.js';
import { repoName } from '../publishing/repo-names.js';
import { Refusal, unlessRefused } from '../support/errors.js';
import { recipesToFit } from './fit.js';
import { type Machine, compareNeeds } from './machine.js';

/** A plan's variants under one profile. */
export interface Draft {
  variants: PlannedVariant[];
  /** How they compare with the machine. It is missing if all of them exist already. */
  needs?: ReturnType<typeof compareNeeds>;
}

interface Wanted {
  choices: RecipeChoices;
  /** Set for a request by size. */
  maxBytes: number | undefined;
  source: Source;
  facts: MendedSource;
  destination: Destination | undefined;
  /** The names of its repos that may hold quants of the source. */
  known: readonly string[];
  /** In place of what the choices give. */
  remakes?: readonly Remake[];
}

/** A published variant that is to be made again where it is. */
export type Remake = Pick<PlannedVariant, 'recipe' | 'repo'>;

export async function draftOf(
  request: Wanted,
  { engines, machine }: { engines: Engines; machine: Machine },
): Promise<Draft> {
  const { choices, maxBytes, source, facts, remakes } = request;
  const engine = engines(choices.format);
  const recipes =
    remakes?.map(({ recipe }) => recipe) ??
    (maxBytes === undefined ? recipesFor(choices) : recipesToFit(maxBytes, choices, facts, engine));
  const copyBytes = workingCopyBytes(facts);
  const wanted = recipes.map((recipe) => {
    const estimate = engine.estimate(facts, recipe);
    return { recipe, estimate: { ...estimate, diskBytes: estimate.diskBytes + copyBytes } };
  });
  // A ladder's variants mostly ask about the same repo.
  const destination = request.destination && lookingOnce(request.destination);
  const variants = await Promise.all(
    wanted.map((it) => planVariant({ ...request, destination }, it.recipe, it.estimate)),
  );

  countSharedTimeOnce(
    variants,
    wanted.map(({ estimate }) => estimate),
  );

  const diskBytes = peakDiskBytes(variants.filter((it) => !it.result));
  const toMake = wanted.filter((_, index) => !variants[index]?.result).map((it) => ({ ...it.estimate, diskBytes }));
  if (toMake.length === 0) return { variants };
  return { variants, needs: compareNeeds(toMake, await machine.capacity(source, choices.format, toMake)) };
}

function countSharedTimeOnce(variants: PlannedVariant[], estimates: Estimate[]): void {
  let spentMs = 0;
  for (const [at, variant] of variants.entries()) {
    const time = estimates[at]?.time;
    if (!time || variant.result) continue;
    variant.roughMs = Math.round(time.ownMs + Math.max(0, time.sharedMs - spentMs));
    spentMs = Math.max(spentMs, time.sharedMs);
  }
}

/** Steps down from the profile that was asked for until the machine has room. If none has, it stays with that profile. */
export async function firstThatFits(
  { format, profile: asked = 'auto' }: Pick<RecipeChoices, 'format' | 'profile'>,
  draftFor: (profile: Profile) => Promise<Draft>,
): Promise<{ draft: Draft; notes: string[]; steppedDownTo?: Profile }> {
  const first = await draftFor(asked);
  const [shortage] = first.needs?.shortages ?? [];
  const { cheaperProfiles = {} } = formatNamed(format);
  for (const profile of cheaperProfiles[asked] ?? []) {
    if (!shortage) break;
    const draft = await draftFor(profile).catch(unlessRefused);
    if (!draft || draft.needs?.shortages[0]) continue;
    const lacking = shortage.code === 'not_enough_ram' ? 'memory' : 'disk space';
    return {
      draft,
      steppedDownTo: profile,
      notes: [`The machine has too little ${lacking} for profile:${asked}, so this job uses profile:${profile}.`],
    };
  }
  return { draft: first, notes: [] };
}

function lookingOnce(destination: Destination): Destination {
  const seen = new Map<string, ReturnType<Destination['look']>>();
  function look(name: string): ReturnType<Destination['look']> {
    const repo = seen.get(name) ?? destination.look(name);
    seen.set(name, repo);
    return repo;
  }
  return { ...destination, look };
}

/** What is to be made public later needs the repo that it would have in public. */
async function placeUnlessPublic(
  destination: Destination,
  source: Source,
  recipe: Recipe,
  known: readonly string[],
): Promise<Placement> {
  const listed = { ...source, private: false, unlisted: undefined };
  const open = source.unlisted ? await place(destination, listed, recipe, known).catch(unlessRefused) : undefined;
  if (!open?.repo) return place(destination, source, recipe, known);
  if (open.existing) return open;
  const message = `${open.repo.id} is public already, so nothing can be added to it in private.`;
  throw new Refusal('already_public', message, { advice: 'Leave that option out.' });
}

async function planVariant(
  { source, destination, known, remakes }: Wanted,
  recipe: Recipe,
  { outputBytes, diskBytes, ramBytes, vramBytes, time }: Estimate,
): Promise<PlannedVariant> {
  const remade = remakes?.find((it) => it.recipe === recipe);
  const placement = remade || !destination ? undefined : await placeUnlessPublic(destination, source, recipe, known);
  const { name = repoName(source, recipe, { owner: false, suffixes: [] }), rival, existing } = placement ?? {};
  return {
    recipe,
    repo: remade?.repo ?? destination?.idOf(name) ?? name,
    estimatedBytes: Math.round(outputBytes),
    diskBytes: Math.round(diskBytes),
    ramBytes: Math.round(ramBytes),
    gpuBytes: Math.round(vramBytes),
    roughMs: time && Math.round(time.ownMs + time.sharedMs),
    result: existing,
    replaces:
      destination && rival && !existing && !placement?.behindBy ? resultOf(destination, name, rival) : undefined,
  };
}
