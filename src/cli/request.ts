import { stat } from 'node:fs/promises';
import type { HubClient } from '../hub/client.js';
import { type Quote, quotesFor } from '../jobs/quote.js';
import { Timing } from '../jobs/timing.js';
import type { Plan } from '../model/plan.js';
import type { Profile } from '../model/profiles.js';
import type { Format } from '../model/recipe.js';
import { type Origin, folderOrigin, hubOrigin } from '../preflight/origin.js';
import { Store } from '../store/store.js';
import { Refusal } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import type { Log } from '../support/log.js';
import type { Settings } from '../support/settings.js';

/** The flags that `quant` and `plan` share. */
export interface RequestFlags {
  bpw: string;
  format: Format;
  profile: Profile;
  headBits?: number;
  hq?: boolean;
  optimize?: boolean;
  context?: number;
  json?: boolean;
}

/** A folder that exists wins over a Hub id of the same spelling. */
export async function originOf(model: string, hub: HubClient): Promise<Origin> {
  const info = await unlessMissing(stat(model));
  if (info?.isDirectory()) return folderOrigin(model);
  if (info)
    throw new Refusal('invalid_model', `${model} is a file. Give the folder that holds config.json and the weights.`);
  if (/^[./~]/.test(model)) throw new Refusal('model_not_found', `There is no folder ${model}. Check the path.`);
  return hubOrigin(hub, model);
}

export interface PlanJson {
  ok: boolean;
  model: string;
  revision: string | null;
  parameters: number;
  warnings: string[];
  variants: object[];
}

export function planJson({ source, warnings }: Plan, quotes: Quote[]): PlanJson {
  return {
    ok: true,
    model: source.id,
    revision: source.folder === undefined ? source.revision : null,
    parameters: source.parameters,
    warnings,
    variants: quotes.map(
      ({ recipe: { label, headBits, calRows, calCols }, estimatedBytes, repo, price, ...quote }) => ({
        ...{ label, headBits, calRows, calCols, estimatedBytes, repo, price },
        vramBytes: quote.vramBytes ?? null,
        estimatedMs: quote.estimatedMs ?? null,
      }),
    ),
  };
}

/** Times come from the bot's data folder, if there is one here that can be read. */
export async function quote(plan: Plan, { context }: RequestFlags, settings: Settings, log: Log): Promise<Quote[]> {
  const store = await Store.open(settings.DATA_DIR, { log, readOnly: true }).catch(() => undefined);
  return quotesFor(plan, {
    expPerVariant: settings.EXP_PER_VARIANT,
    timing: new Timing(store?.recentJobs() ?? []),
    context,
  });
}
