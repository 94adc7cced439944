import { DEFAULT_BITRATE } from '../formats/request.js';
import { tidyName } from '../model/names.js';
import { PURPOSE_NAMES } from '../model/purpose.js';
import {
  type ComparePlan,
  type PlannedErrand,
  type PlannedVariant,
  type QuantizePlan,
  plannedErrandSchema,
} from '../pipeline/plan.js';
import type { Siblings } from '../publishing/siblings.js';
import { Refusal } from '../support/errors.js';
import { refuseWithoutRoom } from './machine.js';
import { type PreflightContext, type PreflightParts, preflight } from './preflight.js';
import type { FoundQuant } from './quants.js';

const SIBLINGS_TIMEOUT_MS = 60_000;

/** Plans the measuring of some quants against a source. Each needs what making a plain quant of its format would. */
export async function planComparison(
  quants: FoundQuant[],
  context: PreflightContext,
  parts: PreflightParts & { siblings: Siblings },
): Promise<ComparePlan> {
  const [origin, destination] = [await context.origin(), await context.destination()];
  // Without a destination, no variant counts as made, so the machine is always asked.
  const alone = { ...context, origin: () => Promise.resolve(origin), destination: () => Promise.resolve(undefined) };
  const plans = new Map<string, QuantizePlan>();
  const ours = [];
  for (const format of new Set(quants.map((it) => it.format))) {
    const { plan } = await preflight({ format, bpw: DEFAULT_BITRATE, profile: 'fast' }, alone, parts);
    if (plan.source.purpose) {
      const message = `${plan.source.id} is ${PURPOSE_NAMES[plan.source.purpose.kind]}, and a comparison measures predictions of text.`;
      throw new Refusal('unsupported_architecture', message, {
        advice: 'The card of each of our own quants has its figures.',
      });
    }
    const variants = plan.variants.map((it) => ({ ...it, repo: destination?.idOf(it.repo) ?? it.repo }));
    plans.set(format, { ...plan, variants });
    for (const { repo } of destination ? variants : []) {
      const signal = AbortSignal.timeout(SIBLINGS_TIMEOUT_MS);
      const family =
        destination && (await parts.siblings.published(destination, { source: plan.source, format, repo }, signal));
      ours.push(...(family?.groups[0] ?? []).map(({ name, bytes, scores }) => ({ name, bytes, scores })));
    }
  }

  const [first] = plans.values();
  if (!first) throw new Refusal('not_a_quant', 'Name at least one quant to compare.');
  const { source, mends, converter } = first;
  const errands = quants.flatMap((quant, at) =>
    (plans.get(quant.format)?.variants ?? []).map((plain) => measuring(quant, at, plain)),
  );
  for (const errand of errands) await refuseWithoutRoom(errand, source, parts.machine);
  const onCpu = [...plans.values()].every((it) => it.onCpu) || undefined;
  return { kind: 'compare', source, mends, converter, onCpu, warnings: [], ours, errands };
}

function measuring(quant: FoundQuant, at: number, plain: PlannedVariant): PlannedErrand {
  // A label is unique in its job, and is the name of a folder.
  const label = `${at + 1}-${tidyName(quant.label).slice(0, 40)}`;
  return plannedErrandSchema.parse({ ...plain, label, quant });
}
