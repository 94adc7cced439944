import type { Availability, ConverterVersion, Estimate } from '../formats/engine.js';
import { DEFAULT_FORMAT, type Engines, FORMAT_NAMES } from '../formats/index.js';
import { sizeOfQuant } from '../formats/quant.js';
import { type SourceCache, keyOf } from '../hub/download/cache.js';
import { type Source, type SourcePart, partsOf } from '../model/source.js';
import type { PlannedErrand } from '../pipeline/plan.js';
import { listGpus } from '../process/gpus.js';
import { Refusal } from '../support/errors.js';
import { freeDiskBytes } from '../support/files.js';
import { formatBytes, sum } from '../support/format.js';
import { totalRamBytes } from '../support/memory.js';
import type { Settings } from '../support/settings.js';

const TRUST_ENGINE_MS = 60_000;

/** What there is to run a job on. */
export interface Machine {
  availability(format: string): Promise<Availability>;
  capacity(source: Source, format: string, estimates: Estimate[]): Promise<Capacity>;
  /** The converter that would get such a model, where that is not the one installed here. */
  converterVersionFor?(format: string, architecture: string | undefined): ConverterVersion | undefined;
}

export interface Capacity {
  /** Free space, and what the cache could give up, after this source is downloaded. May be negative. */
  diskBytes: number;
  ramBytes: number;
  /** Of the GPU that does the heavy work; more GPUs add speed, not room. */
  vramBytes: number | undefined;
}

export function thisMachine(engines: Engines, cache: SourceCache, settings: Settings): Machine {
  // Both start a process, and forking holds the event loop for longer the more memory the bot has.
  const availability = new Map<string, { since: number; found: Availability }>();
  let vramBytes: number | undefined;
  return {
    async availability(format) {
      const known = availability.get(format);
      if (known && Date.now() - known.since < TRUST_ENGINE_MS) return known.found;
      const found = await engines(format).availability();
      if (found.available) availability.set(format, { since: Date.now(), found });
      return found;
    },
    async capacity(source) {
      const parts = partsOf<SourcePart>(source).filter(({ folder }) => folder === undefined);
      const isNeeded = ({ revision }: { revision: string }): boolean => parts.some((it) => keyOf(it) === revision);
      const evictable = (await cache.entries()).filter((it) => !it.inUse && !isNeeded(it));
      const downloadBytes = sum(await Promise.all(parts.map((part) => cache.missingBytes(part))));
      const freeBytes = await freeDiskBytes(settings.WORKSPACE_DIR);
      vramBytes ??= (await listGpus()).find((gpu) => gpu.index === (settings.GPU_DEVICES[0] ?? 0))?.totalBytes;
      return {
        diskBytes: freeBytes + sum(evictable.map((it) => it.sizeBytes)) - downloadBytes,
        ramBytes: totalRamBytes(),
        vramBytes,
      };
    },
  };
}

/** The format of a request that names none: the operator's choice, or the most preferred that can be made here. */
export async function defaultFormat(machine: Machine, chosen: string | undefined): Promise<string> {
  if (chosen !== undefined && FORMAT_NAMES.includes(chosen)) return chosen;
  for (const format of FORMAT_NAMES) if ((await machine.availability(format)).available) return format;
  return DEFAULT_FORMAT;
}

/** Compares the hungriest variant with the machine. VRAM is the roughest estimate, so it only ever warns. */
export function compareNeeds(estimates: Estimate[], capacity: Capacity): { shortages: Refusal[]; warnings: string[] } {
  const peak = (need: 'diskBytes' | 'ramBytes' | 'vramBytes'): number =>
    Math.max(0, ...estimates.map((it) => it[need]));
  const shortages = [];
  const warnings = [];
  if (peak('diskBytes') > capacity.diskBytes) {
    const short = formatBytes(peak('diskBytes') - capacity.diskBytes);
    const message = `This job needs about ${short} more disk space than is free.`;
    const next = { advice: 'Choose a smaller model.', operatorAdvice: 'The operator can free some.' };
    shortages.push(new Refusal('not_enough_disk', message, next));
  }
  if (peak('ramBytes') > capacity.ramBytes) {
    const sizes = `about ${formatBytes(peak('ramBytes'))} of RAM and the machine has ${formatBytes(capacity.ramBytes)}`;
    shortages.push(
      new Refusal('not_enough_ram', `This job needs ${sizes}.`, { advice: 'Try profile:fast or a smaller model.' }),
    );
  }
  const burstBytes = Math.max(0, ...estimates.map((it) => it.burstRamBytes ?? 0));
  if (peak('ramBytes') <= capacity.ramBytes && burstBytes > capacity.ramBytes) {
    const sizes = `about ${formatBytes(burstBytes)} of RAM and the machine has ${formatBytes(capacity.ramBytes)}`;
    warnings.push(`The last layer briefly takes ${sizes}, so the job may fail there unless the machine has swap.`);
  }
  if (capacity.vramBytes !== undefined && peak('vramBytes') > capacity.vramBytes) {
    const sizes = `about ${formatBytes(peak('vramBytes'))} of VRAM and the GPU has ${formatBytes(capacity.vramBytes)}`;
    warnings.push(`Quantizing may need ${sizes}, so it could run out of memory, most likely at the last layer.`);
  }
  return { shortages, warnings };
}

/** An errand needs room for its quant beside its source and its own files. */
export async function refuseWithoutRoom(
  { quant, ...needs }: PlannedErrand,
  source: Source,
  machine: Machine,
): Promise<void> {
  const diskBytes = needs.diskBytes + (quant.folder === undefined ? sizeOfQuant(quant) : 0);
  const estimates = [{ outputBytes: 0, diskBytes, ramBytes: needs.ramBytes ?? 0, vramBytes: 0 }];
  const [shortage] = compareNeeds(estimates, await machine.capacity(source, quant.format, estimates)).shortages;
  if (shortage) throw shortage;
}
