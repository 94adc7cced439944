import type { Plan, PlannedVariant } from '../pipeline/plan.js';
import { recipesFor } from '../formats/request.js';
import type { Format, Recipe } from '../formats/recipe.js';
import { vramToRun } from '../model/run-memory.js';
import { Refusal } from '../support/errors.js';
import { type PreflightContext, type PreflightParts, planVariant, preflight } from './preflight.js';

export interface Question {
  format: Format;
  /** Without it, the usual bitrates. */
  bpw?: string;
  vramBytes?: number;
  context?: number;
}

export interface Advice {
  plan: Plan;
  /** The highest bitrate that fits the VRAM asked about. It is among the plan's variants. */
  recommended?: string;
}

const quarterSteps = Array.from({ length: 27 }, (_, step) => 1.5 + step / 4).join(' ');

/** `usual` is shown when no bitrate was named. `ladder`, lowest first, is searched for one that fits. */
const BITRATES: Record<Format, { usual: string; ladder: string }> = {
  exl3: { usual: '3 4 5 6 8', ladder: quarterSteps },
  gguf: { usual: '2 3 4 5 6 8', ladder: 'Q2_K Q3_K_S Q3_K_M Q3_K_L IQ4_XS Q4_K_S Q4_K_M Q5_K_S Q5_K_M Q6_K Q8_0' },
  exl2: { usual: '3 4 5 6 8', ladder: '2 2.5 3 3.5 4 4.25 4.5 5 5.5 6 6.5 8' },
};

/** A plan for someone who is still choosing. */
export async function advise(
  question: Question,
  circumstances: PreflightContext,
  parts: PreflightParts,
): Promise<Advice> {
  const { format, vramBytes, context } = question;
  const { usual, ladder } = BITRATES[format];
  const bpw = question.bpw ?? usual.replace(/ .*/, '');
  const { plan, facts } = await preflight({ format, bpw }, { ...circumstances, advisory: true }, parts);
  const destination = await circumstances.destination();
  const engine = parts.engines[format];

  /** What we suggest ourselves is left out if it would be refused. */
  async function suggest(recipe: Recipe): Promise<PlannedVariant | undefined> {
    const known = plan.variants.find((variant) => variant.recipe.label === recipe.label);
    if (known) return known;
    try {
      const variant = await planVariant(plan.source, recipe, engine.estimate(facts, recipe), destination);
      plan.variants.push(variant);
      return variant;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return undefined;
    }
  }

  if (question.bpw === undefined) await Promise.all(recipesFor({ format, bpw: usual }).map(suggest));
  let recommended;
  for (const recipe of vramBytes === undefined ? [] : recipesFor({ format, bpw: ladder }).reverse()) {
    const needed = vramToRun(plan.source.footprint, format, engine.estimate(facts, recipe).outputBytes, context);
    if ((needed ?? Infinity) <= (vramBytes ?? 0)) recommended = await suggest(recipe);
    if (recommended) break;
  }
  plan.variants.sort((a, b) => a.estimatedBytes - b.estimatedBytes);
  return { plan, recommended: recommended?.recipe.label };
}
