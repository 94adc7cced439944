import { formatNamed } from '../formats/index.js';
import { PROFILES, type Profile } from '../formats/recipe.js';
import type { Quote } from '../jobs/quote.js';
import { peakDiskBytes } from '../pipeline/order.js';
import type { QuantizePlan } from '../pipeline/plan.js';
import type { Draft } from '../preflight/draft.js';
import { unlessRefused } from '../support/errors.js';
import { formatBytes, formatDuration, sum } from '../support/format.js';
import { columns } from './output.js';

interface ProfileNeeds {
  profile: Profile;
  estimatedMs: number | null;
  ramBytes: number;
  diskBytes: number;
}

/** What the request would take under each profile, for a format whose profiles differ much in that. */
export async function profileNeeds(
  plan: QuantizePlan,
  { format }: { format: string },
  draftFor: (profile: Profile) => Promise<Draft>,
  quote: (plan: QuantizePlan) => Promise<Quote[]>,
): Promise<ProfileNeeds[]> {
  const needs = [];
  for (const profile of formatNamed(format).comparesProfiles && !plan.source.purpose ? PROFILES : []) {
    const variants = (await draftFor(profile).catch(unlessRefused))?.variants;
    if (!variants) continue;
    const totalMs = sum((await quote({ ...plan, variants })).map(({ estimatedMs = NaN }) => estimatedMs));
    const ramBytes = Math.max(...variants.map((it) => it.ramBytes ?? 0));
    needs.push({ profile, estimatedMs: totalMs || null, ramBytes, diskBytes: peakDiskBytes(variants) });
  }
  return needs;
}

export function profileTable(needs: ProfileNeeds[]): string[] {
  const rows = needs.map(({ profile, estimatedMs, ramBytes, diskBytes }) => [
    profile,
    estimatedMs === null ? '-' : formatDuration(estimatedMs),
    formatBytes(ramBytes),
    formatBytes(diskBytes),
  ]);
  return rows.length > 0 ? [columns([['Profile', 'Time', 'RAM to make', 'Disk to make'], ...rows])] : [];
}
