import { priceOf } from '../exp/prices.js';
import type { Destination } from '../pipeline/destination.js';
import { hubDestination, openHubDestination } from '../pipeline/hub-destination.js';
import { preflight } from '../preflight/preflight.js';
import { Refusal } from '../support/errors.js';
import { formatBytes } from '../support/format.js';
import { createCore } from './core.js';
import { type Report, columns, heading, loadSettings } from './output.js';
import { type RequestFlags, originOf, planJson } from './request.js';

export async function plan(model: string, flags: RequestFlags): Promise<Report> {
  const { settings, log } = await loadSettings();
  const core = createCore(settings, log);
  const warnings: string[] = [];

  async function destination(): Promise<Destination | undefined> {
    const { HF_TOKEN, HF_ORG } = settings;
    try {
      if (HF_TOKEN !== undefined) return await openHubDestination(core.hub, HF_ORG);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      warnings.push(error.message);
    }
    return HF_ORG === undefined ? undefined : hubDestination(core.hub, HF_ORG);
  }

  const circumstances = { origin: () => originOf(model, core.hub), destination, allowPrivate: true, advisory: true };
  const { plan } = await preflight(flags, circumstances, { ...core, settings });
  plan.warnings.push(...warnings);

  const rows = plan.variants.map((variant) => {
    const { label, headBits, calRows, calCols } = variant.recipe;
    const price = variant.result
      ? 'exists'
      : `${priceOf(variant, plan.source.parameters, settings.EXP_PER_VARIANT)} EXP`;
    const calibration = calRows === null || calCols === null ? '-' : `${calRows} x ${calCols}`;
    return [label, `${headBits} bits`, calibration, formatBytes(variant.estimatedBytes), price, variant.repo];
  });
  const table = columns([['Variant', 'Head', 'Calibration', 'Size', 'Price', 'Repo'], ...rows]);
  return {
    text: [heading(plan), table, ...plan.warnings.map((warning) => `Warning: ${warning}`)].join('\n\n'),
    json: planJson(plan, settings.EXP_PER_VARIANT),
  };
}
