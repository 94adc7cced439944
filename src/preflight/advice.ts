import { formatNamed } from '../formats/index.js';
import { recipesFor } from '../formats/request.js';
import { bytesToFit } from '../formats/vram.js';
import type { PlannedVariant, QuantizePlan } from '../pipeline/plan.js';
import { type Refusal, unlessRefused } from '../support/errors.js';
import { type Draft, firstThatFits } from './draft.js';
import { type PreflightContext, type PreflightParts, preflight } from './preflight.js';

export interface Question {
  format: string;
  /** Without it, the usual bitrates. */
  bpw?: string;
  vramBytes?: number;
  context?: number;
}

export interface Advice {
  plan: QuantizePlan;
  /** Why the machine would refuse the format or the first bitrate. */
  lacks: Refusal[];
  /** By label: why the machine would refuse a variant. */
  shortages: Map<string, Refusal>;
  /** The highest bitrate that fits the VRAM asked about, with headroom. It is among the plan's variants. */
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
  const { plan, lacks, facts, draftFor } = await preflight(
    { format, bpw },
    { ...circumstances, advisory: true },
    parts,
  );
  const advice: Advice = { plan: { ...plan, variants: [] }, lacks, shortages: new Map() };
  const { variants } = advice.plan;

  /** The job that asking for this alone would give, unless the request itself would be refused. */
  function draft(wanted: Parameters<typeof draftFor>[1]): Promise<Draft | undefined> {
    return firstThatFits({ format }, (profile) => draftFor(profile, wanted)).then((it) => it.draft, unlessRefused);
  }
  function add({ variants: [variant], needs }: Draft): void {
    if (!variant || variants.some((it) => it.recipe.label === variant.recipe.label)) return;
    variants.push(variant);
    if (needs?.shortages[0]) advice.shortages.set(variant.recipe.label, needs.shortages[0]);
  }

  const listed = recipesFor({ format, bpw: question.bpw ?? usual }).map(({ label }) => draft({ bpw: label }));
  for (const it of await Promise.all(listed)) if (it) add(it);

  const { footprint } = plan.source;
  if (vramBytes !== undefined && footprint) {
    const room = bytesToFit(footprint, format, vramBytes, context);
    for (const recipe of recipesFor({ format, bpw: ladder }).reverse()) {
      const found =
        parts.engines(format).estimate(facts, recipe).outputBytes <= room && (await draft({ bpw: recipe.label }));
      if (!found || found.needs?.shortages[0]) continue;
      add(found);
      advice.recommended = recipe.label;
      break;
    }
    const sized = room > 0 ? await draft({ maxBytes: room }) : undefined;
    const variant = sized?.needs?.shortages[0] ? undefined : sized?.variants.at(-1);
    if (variant && !variants.some((it) => it.recipe.label === variant.recipe.label))
      advice.filling = { size: `${room / 1e6}MB`, variant };
  }
  variants.sort((a, b) => a.estimatedBytes - b.estimatedBytes);
  return advice;
}
