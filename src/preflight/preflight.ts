import type { Engines } from '../formats/index.js';
import type { Profile } from '../formats/recipe.js';
import { DEFAULT_BITRATE, type RecipeChoices, recipesFor } from '../formats/request.js';
import { fewBitsWarning } from '../formats/run/expected-kl.js';
import { type RunSetup, setupIn } from '../formats/run/setup.js';
import { parseSize } from '../formats/sizes.js';
import { readSource } from '../formats/source-facts.js';
import { commitsOf } from '../model/identity.js';
import { HUB_FILE_LIMIT_BYTES } from '../model/limits.js';
import { mendsAndWarnings } from '../model/mends/applied.js';
import type { SourceFacts } from '../model/source.js';
import { leftoverWarnings } from '../model/weights/choose.js';
import type { QuantizePlan } from '../pipeline/plan.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { Refusal, hasCode, keepRefusal, sentences, unlessRefused, withAdvice } from '../support/errors.js';
import { formatBytes, formatParameters } from '../support/format.js';
import { packageVersion } from '../support/package.js';
import type { Settings } from '../support/settings.js';
import type { Origin } from './base.js';
import { choicesFor, purposeWarnings } from './choices.js';
import { type Draft, type Remake, draftOf, firstThatFits } from './draft.js';
import { type Limits, asksBySize, checkSetup, maxBytesOf, misfitWarnings } from './fit.js';
import {
  acceptOrSuggest,
  acceptRecipes,
  missingEngine,
  refuseUnknownArchitecture,
  routedArchitecture,
} from './format-checks.js';
import type { Machine } from './machine.js';
import { privateModel } from './origin.js';
import { sourceOf } from './source.js';
import { suggestionsFor } from './suggestions.js';

export interface Request extends Partial<RecipeChoices>, Limits {
  format: string;
  /** A format that takes the place of `format` if it can be made of this model. */
  preferredFormat?: string;
  /** For an adapter. */
  base?: string;
  category?: string;
  prompt?: string;
  /** The machine that the bitrates were chosen for, where it is not to choose them itself. */
  runsOn?: RunSetup;
  /** Keeps the quants of a public model private for now. */
  private?: boolean;
}

export interface PreflightContext {
  /** Called only once the request itself makes sense. */
  origin: () => Promise<Origin>;
  /** Without one, nothing counts as existing and repos have no owner. */
  destination: () => Promise<Destination | undefined>;
  /** An admin or the operator, who may use private models, order any number of variants, and choose any base under an adapter's own name. */
  isTrusted: boolean;
  /** Only asking: what the machine lacks is then returned, and not thrown. */
  advisory: boolean;
  /** Plans these, in place of the request's bitrates. */
  remakes?: readonly Remake[];
}

export interface PreflightParts {
  engines: Engines;
  machine: Machine;
  settings: Pick<Settings, 'MAX_PARAMETERS_BILLIONS' | 'MAX_VARIANTS_PER_JOB'>;
}

interface Planned {
  format: string;
  plan: QuantizePlan;
  /** Why the machine would refuse it. */
  lacks: Refusal[];
  facts: SourceFacts;
  /** Those of the plan's warnings that hold whatever the bitrate. */
  sourceWarnings: string[];
  /** The repos that may hold quants of the model already. */
  known: string[];
  /** The same request under another profile, or for other bitrates or another size. */
  draftFor: (profile: Profile, instead?: { bpw?: string; maxBytes?: number }) => Promise<Draft>;
}

/** Turns a request into a plan, or throws a `Refusal`. No weights are fetched. Without a bitrate, it chooses one. */
export async function preflight(request: Request, context: PreflightContext, parts: PreflightParts): Promise<Planned> {
  const { preferredFormat: format } = request;
  const preferred =
    format === undefined ? undefined : await planIn({ ...request, format }, context, parts).catch(unlessRefused);
  return preferred?.lacks.length === 0 ? preferred : planIn(request, context, parts);
}

async function planIn(request: Request, context: PreflightContext, parts: PreflightParts): Promise<Planned> {
  const { settings, machine } = parts;
  const { format } = request;
  const { length } = recipesFor({ ...request, bpw: request.bpw ?? DEFAULT_BITRATE });
  if (length > settings.MAX_VARIANTS_PER_JOB && !context.isTrusted && !context.advisory) {
    const message = `A job can have ${settings.MAX_VARIANTS_PER_JOB} variants and this has ${length}. Ask for fewer.`;
    throw new Refusal('too_many_variants', message);
  }
  const category = tagOf(request.category);
  if (request.size !== undefined) parseSize(request.size);

  const setup = setupIn(request.runsOn ?? request);
  if (setup) checkSetup(setup, format);
  const destination = await context.destination();
  const origin = await context.origin();
  if (origin.snapshot.private && !context.isTrusted) throw privateModel();
  const hasOtherBase = (origin.hasOtherBase && !context.isTrusted) || undefined;
  const unlisted = request.private && !origin.snapshot.private ? { private: true, unlisted: true } : undefined;
  const [{ facts, warnings }, known = [], isLookalike] = await Promise.all([
    examine(origin, format, parts),
    destination
      ?.withShortRetries()
      .gather({ ...origin.snapshot, folder: origin.folder, hasOtherBase, ...unlisted }, []),
    origin.folder === undefined ? destination?.isLookalike(origin.snapshot.id) : undefined,
    // An engine learns the machine's pace here, and its estimates need that.
    machine.availability(format),
  ]);
  const choices = choicesFor(request, facts, parts.engines(format));
  warnings.push(...purposeWarnings(request, facts));
  const { remakes } = context;
  warnings.push(...(await acceptRecipes(remakes?.map(({ recipe }) => recipe) ?? recipesFor(choices), facts, parts)));

  const source = {
    ...(await sourceOf(origin, facts)),
    ...unlisted,
    architecture: routedArchitecture(parts, format, facts.config),
    isLookalike: isLookalike || undefined,
    hasOtherBase,
  };
  if (setup) checkSetup(setup, format, source.footprint);
  const suggestions = suggestionsFor(source, request, setup ?? {});
  const askedBytes = asksBySize(request) ? maxBytesOf(request, source.footprint, suggestions) : undefined;
  const draftFor: Planned['draftFor'] = (profile, { bpw = choices.bpw, maxBytes = askedBytes } = {}) =>
    draftOf(
      {
        choices: choicesFor({ ...choices, profile, bpw }, facts, parts.engines(format)),
        maxBytes,
        source,
        facts,
        destination,
        known,
        remakes,
      },
      parts,
    );
  const { draft, notes } = await firstThatFits(choices, draftFor).catch((error: unknown) => {
    throw hasCode(error, 'size_too_small') ? withAdvice(keepRefusal(error), sentences(...suggestions)) : error;
  });
  const { variants, needs } = draft;
  const sourceWarnings = [...warnings, ...(needs?.warnings ?? [])];
  const fewBits = remakes ? [] : fewBitsWarning(variants.map(({ recipe }) => recipe));
  warnings.push(
    ...notes,
    ...fewBits,
    ...(fewBits.length > 0 ? suggestions : []),
    ...(askedBytes === undefined ? misfitWarnings(source, variants, setup) : []),
  );
  const lacks = needs ? [...(await missingEngine(facts.config, format, parts)), ...needs.shortages] : [];
  if (lacks[0] && !context.advisory) throw lacks[0];
  warnings.push(...(needs?.warnings ?? []));
  const engine = needs && (await machine.availability(format));
  const making = engine?.available && {
    converter: `${engine.version}, Quantsmith ${packageVersion()}`,
    onCpu: engine.onCpu,
  };
  const prompt = (!facts.purpose && request.prompt?.trim()) || undefined;
  const plan = {
    kind: 'quantize' as const,
    source,
    category,
    prompt,
    mends: mendsAndWarnings(facts.mends).mends,
    remakes: remakes && true,
    setup,
    ...making,
    warnings,
    variants,
  };
  const placed = variants.flatMap(({ result, replaces }) => (result ?? replaces)?.repo ?? []);
  return { format, plan, lacks, facts, sourceWarnings, known: [...known, ...placed], draftFor };
}

/** Reads the source's config and headers, and has the format judge them. */
async function examine(origin: Origin, format: string, parts: PreflightParts): ReturnType<typeof acceptOrSuggest> {
  const { snapshot } = origin;
  const found = await readSource(snapshot, commitsOf(origin), (config) =>
    refuseUnknownArchitecture(config, format, parts),
  );
  refuseTooLarge(found, parts.settings.MAX_PARAMETERS_BILLIONS);
  const { facts, warnings } = await acceptOrSuggest(found, format, parts);
  const large = found.weights.find((file) => snapshot.revision !== null && file.sizeBytes > HUB_FILE_LIMIT_BYTES);
  if (large)
    warnings.push(
      `${large.path} is ${formatBytes(large.sizeBytes)}, and the Hub may not serve so large a file over plain HTTP.`,
    );
  return { facts, warnings: [...(origin.warnings ?? []), ...leftoverWarnings(snapshot, found.weights), ...warnings] };
}

export function tagOf(category: string | undefined): string | undefined {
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
