import type { Recipe } from '../formats/recipe.js';
import { describeMemory, describeSetup, flagsFor } from '../formats/run/flags.js';
import { planRun } from '../formats/run/memory.js';
import type { RunSetup } from '../formats/run/setup.js';
import { type Quote, quotesFor } from '../jobs/quote.js';
import { Timing } from '../jobs/timing.js';
import type { AppliedMend } from '../model/mends/applied.js';
import type { SourcePart } from '../model/source.js';
import type { Plan, QuantizePlan } from '../pipeline/plan.js';
import { Store } from '../store/store.js';
import type { Log } from '../support/log.js';
import type { Settings } from '../support/settings.js';

export interface PlanJson {
  ok: boolean;
  model: string;
  revision: string | null;
  /** Only for an adapter. */
  base?: { model: string; revision: string | null };
  parameters: number;
  mends: AppliedMend[];
  warnings: string[];
  setup?: RunSetup;
  variants: object[];
}

export function planJson(
  { source, mends = [], warnings, setup }: Plan & { setup?: RunSetup },
  quotes: Quote[],
): PlanJson {
  return {
    ok: true,
    ...named(source),
    base: source.base && named(source.base),
    parameters: source.parameters,
    mends,
    warnings,
    setup,
    variants: quotes.map(({ recipe, estimatedBytes, bytes, repo, price, run, quality = null, estimatedMs = null }) => {
      const { label, headBits, calRows, calCols } = recipe;
      const memory = { vramBytes: run?.vramBytes ?? null, offloadedBytes: run?.ramBytes ?? null };
      const flags = flagsFor(source, recipe, bytes, setup).join(' ');
      return { label, headBits, calRows, calCols, estimatedBytes, repo, price, ...memory, flags, quality, estimatedMs };
    }),
  };
}

function named({ id, revision, folder }: SourcePart): Pick<PlanJson, 'model' | 'revision'> {
  return { model: id, revision: folder === undefined ? revision : null };
}

/** Times come from the bot's data folder, if there is one here that can be read. */
export async function quote(
  plan: QuantizePlan,

  settings: Settings,
  log: Log,
): Promise<Quote[]> {
  const store = await Store.open(settings.DATA_DIR, { log, readOnly: true }).catch(() => undefined);
  return quotesFor(plan, {
    expPerVariant: settings.EXP_PER_VARIANT,
    timing: new Timing(store?.recentJobs() ?? []),
  });
}

/** How to run each variant, where a set-up was stated. */
export function flagLines(
  { source, setup }: QuantizePlan,
  variants: readonly { recipe: Recipe; bytes: number }[],
): string[] {
  if (!setup || variants.length === 0) return [];
  const lines = variants.map(({ recipe, bytes }) => {
    const run = planRun(source.footprint, recipe, bytes, setup);
    return `${recipe.label}${run ? ` (${describeMemory(run)})` : ''}: ${flagsFor(source, recipe, bytes, setup).join(' ')}`;
  });
  return [[`Flags for ${describeSetup(source, setup)}:`, ...lines].join('\n')];
}
