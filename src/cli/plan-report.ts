import { type Quote, quotesFor } from '../jobs/quote.js';
import { Timing } from '../jobs/timing.js';
import type { AppliedMend } from '../model/mends/applied.js';
import type { SourcePart } from '../model/source.js';
import type { Plan, QuantizePlan } from '../pipeline/plan.js';
import { Store } from '../store/store.js';
import type { Log } from '../support/log.js';
import type { Settings } from '../support/settings.js';
import type { RequestFlags } from './flags.js';

export interface PlanJson {
  ok: boolean;
  model: string;
  revision: string | null;
  /** Only for an adapter. */
  base?: { model: string; revision: string | null };
  parameters: number;
  mends: AppliedMend[];
  warnings: string[];
  variants: object[];
}

export function planJson({ source, mends = [], warnings }: Plan, quotes: Quote[]): PlanJson {
  return {
    ok: true,
    ...named(source),
    base: source.base && named(source.base),
    parameters: source.parameters,
    mends,
    warnings,
    variants: quotes.map(({ recipe, estimatedBytes, repo, price, vramBytes = null, estimatedMs = null }) => {
      const { label, headBits, calRows, calCols } = recipe;
      return { label, headBits, calRows, calCols, estimatedBytes, repo, price, vramBytes, estimatedMs };
    }),
  };
}

function named({ id, revision, folder }: SourcePart): Pick<PlanJson, 'model' | 'revision'> {
  return { model: id, revision: folder === undefined ? revision : null };
}

/** Times come from the bot's data folder, if there is one here that can be read. */
export async function quote(
  plan: QuantizePlan,
  { context }: RequestFlags,
  settings: Settings,
  log: Log,
): Promise<Quote[]> {
  const store = await Store.open(settings.DATA_DIR, { log, readOnly: true }).catch(() => undefined);
  return quotesFor(plan, {
    expPerVariant: settings.EXP_PER_VARIANT,
    timing: new Timing(store?.recentJobs() ?? []),
    context,
  });
}
