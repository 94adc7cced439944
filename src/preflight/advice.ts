import { formatNamed } from '../formats/index.js';
import type { Recipe } from '../formats/recipe.js';
import { recipesFor } from '../formats/request.js';
import { vramToRun } from '../formats/vram.js';
import { GIB } from '../model/run-memory.js';
import type { Plan, PlannedVariant } from '../pipeline/plan.js';
import { unlessRefused } from '../support/errors.js';
import { planVariant } from './draft.js';
import { maxBytesOf, recipesToFit } from './fit.js';
import { type PreflightContext, type PreflightParts, preflight } from './preflight.js';

export interface Question {
  format: string;
  /** Without it, the usual bitrates. */
  bpw?: string;
  vramBytes?: number;
  context?: number;
}

export interface Advice {
  plan: Plan;
  /** The highest bitrate that fits the VRAM asked about. It is among the plan's variants. */
  recommended?: string;
  /** The variant that fills that VRAM, which `size` orders. */
  filling?: { size: string; variant: PlannedVariant };
}

/** A plan for someone who is still choosing. */
export async function advise(
  question: Question,
  circumstances: PreflightContext,
  parts: PreflightParts,
): Promise<Advice> {
  const { format, vramBytes, context } = question;
  const { usual, ladder } = formatNamed(format).bitrates;
  const bpw = question.bpw ?? usual.replace(/ .*/, '');
  const { plan, facts } = await preflight({ format, bpw }, { ...circumstances, advisory: true }, parts);
  const destination = await circumstances.destination();
  const engine = parts.engines(format);

  /** What we suggest ourselves is left out if it would be refused. */
  async function suggest(recipe: Recipe): Promise<PlannedVariant | undefined> {
    const known = plan.variants.find((variant) => variant.recipe.label === recipe.label);
    if (known) return known;
    const variant = await planVariant(plan.source, recipe, engine.estimate(facts, recipe), destination).catch(
      unlessRefused,
    );
    if (variant) plan.variants.push(variant);
    return variant;
  }

  if (question.bpw === undefined) await Promise.all(recipesFor({ format, bpw: usual }).map(suggest));
  let recommended;
  for (const recipe of vramBytes === undefined ? [] : recipesFor({ format, bpw: ladder }).reverse()) {
    const needed = vramToRun(plan.source.footprint, format, engine.estimate(facts, recipe).outputBytes, context);
    if ((needed ?? Infinity) <= (vramBytes ?? 0)) recommended = await suggest(recipe);
    if (recommended) break;
  }
  async function fill(vram: number): Promise<Advice['filling']> {
    const maxBytes = maxBytesOf({ vram, context }, format, facts);
    const recipe = recipesToFit(maxBytes, { format, bpw }, facts, engine).at(-1);
    if (!recipe || plan.variants.some((variant) => variant.recipe.label === recipe.label)) return undefined;
    const variant = await planVariant(plan.source, recipe, engine.estimate(facts, recipe), destination);
    return { size: `${maxBytes / 1e6}MB`, variant };
  }
  const filling = vramBytes === undefined ? undefined : await fill(vramBytes / GIB).catch(unlessRefused);
  plan.variants.sort((a, b) => a.estimatedBytes - b.estimatedBytes);
  return { plan, recommended: recommended?.recipe.label, filling };
}
