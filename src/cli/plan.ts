import { describeQuality } from '../jobs/quote.js';
import { contextFor, formatVram } from '../model/run-memory.js';
import { originOf } from '../preflight/origin.js';
import { preflight } from '../preflight/preflight.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { hubDestination, openHubDestination } from '../publishing/destinations/hub.js';
import { Refusal } from '../support/errors.js';
import { formatBytes, formatDuration } from '../support/format.js';
import { createCore } from './core.js';
import type { RequestFlags } from './flags.js';
import { type Report, columns, heading, remarks } from './output.js';
import { flagLines, planJson, quote } from './plan-report.js';
import { profileNeeds, profileTable } from './profile-needs.js';
import { loadSettings } from './settings.js';

export async function plan(model: string, flags: RequestFlags): Promise<Report> {
  const { settings, log } = await loadSettings();
  const core = createCore(settings, log);
  const warnings: string[] = [];

  async function destination(): Promise<Destination | undefined> {
    const { HF_TOKEN, HF_ORG } = settings;
    try {
      if (HF_TOKEN !== undefined) return await openHubDestination(core.hub, settings);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      warnings.push(error.message);
    }
    return HF_ORG === undefined ? undefined : hubDestination(core.hub, HF_ORG, settings.HUB_LAYOUT);
  }

  const circumstances = {
    origin: () => originOf(model, core.hub, flags.base),
    destination,
    isTrusted: true,
    advisory: true,
  };
  const { format, plan, lacks, draftFor } = await preflight(flags, circumstances, { ...core, settings });
  plan.warnings.push(...lacks.map(({ message }) => message), ...warnings);

  const quotes = await quote(plan, settings, log);
  const rows = quotes.map(({ recipe: { label, headBits, measuredHead, calRows, calCols }, ...it }) => [
    label,
    measuredHead ? 'measured' : `${headBits} bits`,
    calRows === null || calCols === null ? '-' : `${calRows} x ${calCols}`,
    formatBytes(it.bytes),
    formatVram(it.run?.vramBytes),
    it.quality ? describeQuality(it.quality) : '-',
    it.estimatedMs === undefined ? '-' : formatDuration(it.estimatedMs),
    it.result ? 'exists' : `${it.price} EXP`,
    it.repo,
  ]);
  const table = columns([
    ['Variant', 'Head', 'Calibration', 'Size', 'VRAM', 'Quality', 'Time', 'Price', 'Repo'],
    ...rows,
  ]);
  const context = contextFor(plan.source.footprint, flags.context);
  const limit = context === plan.source.footprint?.maxContext ? ", the model's limit" : '';
  const note = `VRAM is to run it with ${context} tokens of context${limit}${flags.cache ? `, in a ${flags.cache} cache` : ''}.`;
  const profiles = await profileNeeds(plan, { format }, draftFor, (it) => quote(it, settings, log));
  return {
    text: [heading(plan), table, note, ...flagLines(plan, quotes), ...profileTable(profiles), ...remarks(plan)].join(
      '\n\n',
    ),
    json: { ...planJson(plan, quotes), ...(profiles.length > 0 && { profiles }) },
  };
}
