import { quantSchema, sizeOfQuant } from '../formats/quant.js';
import type { Recipe } from '../formats/recipe.js';
import { DEFAULT_BITRATE } from '../formats/request.js';
import { tidyName } from '../model/names.js';
import type { Plan, PlannedVariant } from '../pipeline/plan.js';
import type { Siblings } from '../publishing/siblings.js';
import { Refusal } from '../support/errors.js';
import { type PreflightContext, type PreflightParts, preflight } from './preflight.js';
import type { FoundQuant } from './quants.js';

const SIBLINGS_TIMEOUT_MS = 60_000;

/** Plans the measuring of some quants against a source. Each needs what making a plain quant of its format would. */
export async function planComparison(
  quants: FoundQuant[],
  context: PreflightContext,
  parts: PreflightParts & { siblings: Siblings },
): Promise<Plan> {
  if (!context.allowPrivate && quants.some((it) => it.private))
    throw new Refusal('private_model', 'One of these quants is private. Only an admin can compare it.');
  const [origin, destination] = [await context.origin(), await context.destination()];
  // Without a destination, no variant counts as made, so the machine is always asked.
  const alone = { ...context, origin: () => Promise.resolve(origin), destination: () => Promise.resolve(undefined) };
  const plans = new Map<string, Plan>();
  const ours = [];
  for (const format of new Set(quants.map((it) => it.format))) {
    const { plan } = await preflight({ format, bpw: DEFAULT_BITRATE, profile: 'fast' }, alone, parts);
    const variants = plan.variants.map((it) => ({ ...it, repo: destination?.idOf(it.repo) ?? it.repo }));
    plans.set(format, { ...plan, variants });
    for (const { recipe, repo } of destination ? variants : []) {
      const signal = AbortSignal.timeout(SIBLINGS_TIMEOUT_MS);
      const family = destination && (await parts.siblings.published(destination, { ...plan, recipe }, repo, signal));
      ours.push(...(family?.groups[0] ?? []).map(({ name, bytes, scores }) => ({ name, bytes, scores })));
    }
  }

  const [first] = plans.values();
  if (!first) throw new Refusal('not_a_quant', 'Name at least one quant to compare.');
  const variants = quants.flatMap((quant, at) =>
    (plans.get(quant.format)?.variants ?? []).map((plain) => measuring(quant, at, plain, first.source.parameters)),
  );
  const onCpu = [...plans.values()].every((it) => it.onCpu) || undefined;
  return { ...first, purpose: { kind: 'comparison', ours }, onCpu, warnings: [], variants };
}

function measuring(quant: FoundQuant, at: number, plain: PlannedVariant, parameters: number): PlannedVariant {
  const estimatedBytes = sizeOfQuant(quant);
  // A label is unique in its job, and is the name of a folder.
  const label = `${at + 1}-${tidyName(quant.label).slice(0, 40)}`;
  const bits = (8 * estimatedBytes) / parameters;
  const recipe: Recipe = { format: quant.format, label, bits, headBits: bits, calRows: null, calCols: null };
  return {
    ...plain,
    recipe,
    estimatedBytes,
    roughMs: undefined,
    errand: { kind: 'measure', quant: quantSchema.parse(quant) },
  };
}
