import type { Engines } from '../formats/index.js';
import type { Profile } from '../formats/recipe.js';
import { parseSize } from '../formats/sizes.js';
import { type RecipeChoices, recipesFor } from '../formats/request.js';
import { inheritedFrom } from '../model/inherited.js';
import { footprintOf } from '../model/run-memory.js';
import type { Source, SourceFacts } from '../model/source.js';
import type { Plan } from '../pipeline/plan.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { Refusal } from '../support/errors.js';
import { formatParameters } from '../support/format.js';
import type { Settings } from '../support/settings.js';
import { gatherFacts, readConfig } from '../model/facts.js';
import { sideFilesOf } from '../model/files.js';
import { type Draft, draftOf, firstThatFits } from './draft.js';
import { type Limits, asksBySize, maxBytesOf } from './fit.js';
import { acceptOrSuggest, acceptRecipes, missingEngine, refuseUnknownArchitecture } from './format-checks.js';
import type { Machine } from './machine.js';
import type { Origin } from './origin.js';

export interface Request extends RecipeChoices, Limits {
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
): Promise<{ plan: Plan; facts: SourceFacts; draftFor: (profile: Profile) => Promise<Draft> }> {
  const { settings } = parts;
  const recipes = recipesFor(request);
  if (recipes.length > settings.MAX_VARIANTS_PER_JOB) {
    const message = `A job can have ${settings.MAX_VARIANTS_PER_JOB} variants and this has ${recipes.length}. Ask for fewer.`;
    throw new Refusal('too_many_variants', message);
  }
  const category = tagOf(request.category);
  if (request.size !== undefined) parseSize(request.size);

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
  warnings.push(...(await acceptRecipes(recipes, facts, parts)));

  const source = sourceOf(origin, facts);
  const maxBytes = asksBySize(request) ? maxBytesOf(request, request.format, facts) : undefined;
  const draftFor = (profile: Profile): Promise<Draft> =>
    draftOf({ choices: { ...request, profile }, maxBytes, source, facts, destination }, parts);
  const { draft, notes } = await firstThatFits(request, draftFor);
  const { variants, needs } = draft;
  warnings.push(...notes);
  if (needs) {
    const lacks = [...(await missingEngine(config, request.format, parts)), ...needs.shortages];
    if (lacks[0] && !context.advisory) throw lacks[0];
    warnings.push(...lacks.map((it) => it.message), ...needs.warnings);
  }
  return {
    plan: { source, category, prompt: request.prompt?.trim() || undefined, mends: facts.mends, warnings, variants },
    facts,
    draftFor,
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
