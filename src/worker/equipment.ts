import { type Engines, FORMAT_NAMES } from '../formats/index.js';
import type { SourceCache } from '../hub/download/cache.js';
import type { Equipment } from '../jobs/dispatch/redis/messages.js';
import { listGpus } from '../process/gpus.js';
import { freeDiskBytes } from '../support/files.js';
import { sum } from '../support/format.js';
import { totalRamBytes } from '../support/memory.js';
import { packageVersion } from '../support/package.js';
import type { Settings } from '../support/settings.js';

/** What this machine has to offer now. */
export async function surveyEquipment(
  { engines, cache }: { engines: Engines; cache: SourceCache },
  { GPU_DEVICES, WORKSPACE_DIR, CONCURRENT_JOBS }: Settings,
): Promise<Equipment> {
  const offers = FORMAT_NAMES.map(async (format) => {
    const engine = engines(format);
    const found = await engine.availability();
    if (!found.available) return [];
    const { version, architectures, features } = await engine.converterVersion();
    return [{ format, version: found.version, onCpu: found.onCpu, converter: { version, architectures, features } }];
  });
  const [offered, gpus, entries] = await Promise.all([Promise.all(offers), listGpus(), cache.entries()]);
  const devices = GPU_DEVICES.length > 0 ? GPU_DEVICES : [0];
  return {
    quantsmith: packageVersion(),
    engines: offered.flat(),
    gpus: devices.flatMap((device) => gpus.filter(({ index }) => index === device)),
    ramBytes: totalRamBytes(),
    diskBytes: (await freeDiskBytes(WORKSPACE_DIR)) + sum(entries.map((it) => it.sizeBytes)),
    lanes: CONCURRENT_JOBS,
  };
}
