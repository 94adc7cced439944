import { contextFor, formatVram } from '../../model/run-memory.js';
import type { Source } from '../../model/source.js';
import type { RunSettings } from '../format.js';
import { formatNamed } from '../index.js';
import type { Recipe } from '../recipe.js';
import { planRun } from './memory.js';
import { type RunPlan, type RunSetup, describeCache, describeMachine, namesMachine } from './setup.js';

/** How a variant runs on a stated set-up, or with the usual settings. */
export function runSettingsOf(
  { footprint }: Pick<Source, 'footprint'>,
  recipe: Recipe,
  bytes: number,
  setup: RunSetup = {},
): RunSettings {
  const unsized = { context: contextFor(footprint, setup.context), cache: setup.cache ?? 'f16' };
  return planRun(footprint, recipe, bytes, setup) ?? unsized;
}

/** The same, as flags for the format's usual server. */
export function flagsFor(
  source: Pick<Source, 'footprint' | 'purpose'>,
  recipe: Recipe,
  bytes: number,
  setup?: RunSetup,
): string[] {
  return formatNamed(recipe.format).card.flags(runSettingsOf(source, recipe, bytes, setup), source.purpose);
}

/** Such as `12 GiB, with 65,536 tokens of q8_0 cache`. */
export function describeSetup({ footprint }: Pick<Source, 'footprint'>, setup: RunSetup): string {
  const cache = describeCache({ ...setup, context: contextFor(footprint, setup.context) });
  return namesMachine(setup) ? `${describeMachine(setup)}, with ${cache}` : cache;
}

/** Such as `11.2 GiB VRAM + 7.0 GiB RAM`. */
export function describeMemory({ vramBytes, ramBytes, gpuLayers, cpuExpertLayers }: RunPlan): string {
  const inRam = (gpuLayers ?? cpuExpertLayers) === undefined ? [] : [`${formatVram(ramBytes)} RAM`];
  return [...(gpuLayers === 0 ? [] : [`${formatVram(vramBytes)} VRAM`]), ...inRam].join(' + ');
}
