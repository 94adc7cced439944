import type { Estimate } from '../formats/engine.js';
import type { Engines } from '../formats/index.js';
import type { Recipe } from '../formats/recipe.js';
import { type RecipeChoices, recipesFor } from '../formats/request.js';
import { inheritedFrom } from '../model/inherited.js';
import { footprintOf } from '../model/run-memory.js';
import type { Source, SourceFacts } from '../model/source.js';
import { workingCopyBytes } from '../model/working-copy.js';
import { peakDiskBytes } from '../pipeline/order.js';
import type { Plan, PlannedVariant } from '../pipeline/plan.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { place } from '../publishing/placement.js';
import { repoName } from '../publishing/repo-names.js';
import { Refusal } from '../support/errors.js';
import { formatParameters } from '../support/format.js';
import type { Settings } from '../support/settings.js';
import { gatherFacts, readConfig } from '../model/facts.js';
import { sideFilesOf } from '../model/files.js';
import { acceptOrSuggest, missingEngine, refuseUnknownArchitecture } from './format-checks.js';
import { type Machine, compareNeeds } from './machine.js';
import type { Origin } from './origin.js';

export interface Request extends RecipeChoices {
  category?: string;
  prompt?: string;
}

export interface PreflightContext {
  /** Called only once the request itself makes sense. */
  origin: () => Promise<Origin>;
  /** Without one, nothing counts as existing and repos have no owner. */
  destination: () => Promise<Destination | undefined>;
  allowPrivate: boolean;
  /** Only asking: what the machine lacks is then a warning. */
  advisory: boolean;
}

export interface PreflightParts {
  engines: Engines;
  machine: Machine;
  settings: Pick<Settings, 'MAX_PARAMETERS_BILLIONS' | 'MAX_VARIANTS_PER_JOB'>;
}

/** Turns a request into a plan, or throws a `Refusal`. No weights are fetched. */
export async function preflight(
  request: Request,
  context: PreflightContext,
  parts: PreflightParts,
): Promise<{ plan: Plan; facts: SourceFacts }> {
  const { engines, machine, settings } = parts;
  const recipes = recipesFor(request);
  if (recipes.length > settings.MAX_VARIANTS_PER_JOB) {
    const message = `A job can have ${settings.MAX_VARIANTS_PER_JOB} variants and this has ${recipes.length}. Ask for fewer.`;
    throw new Refusal('too_many_variants', message);
  }
  const category = tagOf(request.category);

  const destination = await context.destination();
  const origin = await context.origin();
  if (origin.snapshot.private && !context.allowPrivate) {
    const message = 'This model is private. Only an admin can ask for it, and its quants stay private.';
    throw new Refusal('private_model', message);
  }
  const config = await readConfig(origin.snapshot);
  await refuseUnknownArchitecture(config, request.format, parts);
  const found = await gatherFacts(origin.snapshot, config, origin.revision);
  refuseTooLarge(found, settings.MAX_PARAMETERS_BILLIONS);
  const { facts, warnings } = await acceptOrSuggest(found, request.format, parts);

  const source = sourceOf(origin, facts);
  const copyBytes = workingCopyBytes(facts);
  const wanted = recipes.map((recipe) => {
    const estimate = engines(request.format).estimate(facts, recipe);
    return { recipe, estimate: { ...estimate, diskBytes: estimate.diskBytes + copyBytes } };
  });
  const variants = await Promise.all(wanted.map((it) => planVariant(source, it.recipe, it.estimate, destination)));

  const diskBytes = peakDiskBytes(variants.filter((it) => !it.result));
  const toMake = wanted.filter((_, index) => !variants[index]?.result).map((it) => ({ ...it.estimate, diskBytes }));
  if (toMake.length > 0) {
    const needs = compareNeeds(toMake, await machine.capacity(source, request.format, toMake));
    const lacks = [...(await missingEngine(config, request.format, parts)), ...needs.shortages];
    if (lacks[0] && !context.advisory) throw lacks[0];
    warnings.push(...lacks.map((it) => it.message), ...needs.warnings);
  }
  return {
    plan: { source, category, prompt: request.prompt?.trim() || undefined, mends: facts.mends, warnings, variants },
    facts,
  };
}

function tagOf(category: string | undefined): string | undefined {
  if (category === undefined) return undefined;
  const tag = category.trim().toLowerCase().replace(/\s+/g, '-');
  if (/^[\p{L}\p{N}_-]{1,32}$/u.test(tag)) return tag;
  const message = 'A category becomes a tag, so give up to 32 letters, digits, spaces and hyphens, such as roleplay.';
  throw new Refusal('invalid_category', message);
}

function refuseTooLarge({ snapshot, parameters }: SourceFacts, maxBillions: number): void {
  if (maxBillions === 0 || parameters <= maxBillions * 1e9) return;
  const sizes = `${formatParameters(parameters)} parameters and the limit here is ${formatParameters(maxBillions * 1e9)}`;
  throw new Refusal('too_many_parameters', `${snapshot.id} has ${sizes}. Choose a smaller model.`);
}

function sourceOf({ snapshot, revision, folder }: Origin, { config, weights, parameters }: SourceFacts): Source {
  return {
    id: snapshot.id,
    revision,
    folder,
    private: snapshot.private,
    parameters,
    architecture: config.architectures[0],
    footprint: footprintOf(config),
    files: [...weights, ...sideFilesOf(snapshot)],
    inherited: inheritedFrom(snapshot.card),
  };
}

export async function planVariant(
  source: Source,
  recipe: Recipe,
  { outputBytes, diskBytes, ramBytes, vramBytes }: Estimate,
  destination: Destination | undefined,
): Promise<PlannedVariant> {
  const placement = destination && (await place(destination, source, recipe));
  const name = placement?.name ?? repoName(source.id, recipe, { owner: false, suffixes: [] });
  return {
    recipe,
    repo: destination?.idOf(name) ?? name,
    estimatedBytes: Math.round(outputBytes),
    diskBytes: Math.round(diskBytes),
    ramBytes: Math.round(ramBytes),
    gpuBytes: Math.round(vramBytes),
    result: placement?.existing,
  };
}
