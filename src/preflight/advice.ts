import { formatNamed } from '../formats/index.js';
import type { Profile } from '../formats/recipe.js';
import { DEFAULT_BITRATE, recipesFor } from '../formats/request.js';
import { bytesToFit } from '../formats/run/memory.js';
import { type RunSetup, namesMachine } from '../formats/run/setup.js';
import type { PlannedVariant, QuantizePlan } from '../pipeline/plan.js';
import { type Refusal, unlessRefused } from '../support/errors.js';
import { firstThatFits } from './draft.js';
import { type PreflightContext, type PreflightParts, type Request, preflight } from './preflight.js';
import { suggestionsFor } from './suggestions.js';

export interface Question extends Pick<Request, 'format' | 'preferredFormat'> {
  /** Without it, the usual bitrates. */
  bpw?: string;
  setup?: RunSetup;
}

export interface Advice {
  format: string;
  plan: QuantizePlan;
  /** Why the machine would refuse the format. */
  lacks: Refusal[];
  /** By label: why the machine would refuse a variant. */
  shortages: Map<string, Refusal>;
  /** By label: the profile that a variant has in place of the usual one, for which the machine has no room. */
  steppedDown: Map<string, Profile>;
  /** The highest bitrate that suits the member's machine, whether or not it can be made. It is among the plan's variants. */
  fitting?: string;
  /** The highest of those that can be made here. */
  recommended?: string;
  /** The variant that fills the member's machine, which `size` orders. */
  filling?: { size: string; variant: PlannedVariant };
  suggestions: string[];
}

type Drafted = Awaited<ReturnType<typeof firstThatFits>>;

/** A plan for someone who is still choosing. */
export async function advise(
  question: Question,
  circumstances: PreflightContext,
  parts: PreflightParts,
): Promise<Advice> {
  const { setup = {} } = question;
  const request = {
    format: question.format,
    preferredFormat: question.preferredFormat,
    bpw: question.bpw ?? DEFAULT_BITRATE,
    runsOn: setup,
  };
  const { format, plan, lacks, facts, draftFor, sourceWarnings } = await preflight(
    request,
    { ...circumstances, advisory: true },
    parts,
  );
  const { usual, ladder } = formatNamed(format).bitrates;
  const advice: Advice = {
    format,
    plan: { ...plan, warnings: sourceWarnings, variants: [] },
    // Each variant's own shortage is listed with it.
    lacks: lacks.filter(({ code }) => code === 'engine_unavailable'),
    ...{ shortages: new Map(), steppedDown: new Map(), suggestions: suggestionsFor(plan.source, { format }, setup) },
  };
  const { variants } = advice.plan;

  /** The job that asking for this alone would give, unless the request itself would be refused. */
  function draft(wanted: Parameters<typeof draftFor>[1]): Promise<Drafted | undefined> {
    return firstThatFits({ format }, (profile) => draftFor(profile, wanted)).catch(unlessRefused);
  }
  function add({
    draft: {
      variants: [variant],
      needs,
    },
    steppedDownTo,
  }: Drafted): void {
    if (!variant || variants.some((it) => it.recipe.label === variant.recipe.label)) return;
    variants.push(variant);
    if (needs?.shortages[0]) advice.shortages.set(variant.recipe.label, needs.shortages[0]);
    if (steppedDownTo) advice.steppedDown.set(variant.recipe.label, steppedDownTo);
  }
  const listed = recipesFor({ format, bpw: question.bpw ?? usual }).map(({ label }) => draft({ bpw: label }));
  for (const it of await Promise.all(listed)) if (it) add(it);

  const { footprint } = plan.source;
  if (namesMachine(setup) && footprint) {
    for (const recipe of recipesFor({ format, bpw: ladder }).reverse()) {
      const fits = parts.engines(format).estimate(facts, recipe).outputBytes <= bytesToFit(footprint, recipe, setup);
      const found = fits && (await draft({ bpw: recipe.label }));
      if (!found) continue;
      const canBeMade = !found.draft.needs?.shortages[0];
      if (canBeMade || advice.fitting === undefined) add(found);
      advice.fitting ??= recipe.label;
      if (!canBeMade) continue;
      advice.recommended = recipe.label;
      break;
    }
    const room = bytesToFit(footprint, { format }, setup);
    const sized = room > 0 ? await draft({ maxBytes: room }) : undefined;
    const variant = sized?.draft.needs?.shortages[0] ? undefined : sized?.draft.variants.at(-1);
    if (variant && !variants.some((it) => it.recipe.label === variant.recipe.label)) {
      advice.filling = { size: `${room / 1e6}MB`, variant };
      if (sized?.steppedDownTo) advice.steppedDown.set(variant.recipe.label, sized.steppedDownTo);
    }
  }
  variants.sort((a, b) => a.estimatedBytes - b.estimatedBytes);
  return advice;
}
