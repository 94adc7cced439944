import { createEngines } from '../../src/formats/index.js';
import { preflight } from '../../src/preflight/preflight.js';
import { parseSettings } from '../../src/support/settings.js';
import { silentLog } from '../helpers/scratch.js';
import { onlyRefusal } from '../model/refusals.js';

/** A repo in memory. `undefined` drops a file, and `sizes` lists one as larger than the bytes given for it. */
export function snapshotOf(files, { sizes = {}, ...overrides } = {}) {
  const present = Object.entries(files).filter(([, content]) => content !== undefined);
  const bytes = new Map(present.map(([path, it]) => [path, Buffer.isBuffer(it) ? it : Buffer.from(it)]));
  const reads = [];
  return {
    ...{ id: 'acme/Tiny', revision: 'a'.repeat(40), private: false, card: {}, reads },
    files: [...bytes].map(([path, { length }]) => ({ path, sizeBytes: sizes[path] ?? length })),
    async read(path, offset, length) {
      reads.push({ path, length });
      return bytes.get(path).subarray(offset, offset + length);
    },
    ...overrides,
  };
}

/** The plan or the refusal, from the real engines on a machine that has whatever the options do not take away. */
export function decide(snapshot, { env = {}, capacity = {}, lacking = [], circumstances = {}, ...request } = {}) {
  const settings = parseSettings(env);
  const machine = {
    availability: async (format) =>
      lacking.includes(format) ? { available: false, summary: 'No GPU.' } : { available: true, version: '1' },
    capacity: async () => ({ diskBytes: 1e15, ramBytes: 1e15, vramBytes: 1e15, ...capacity }),
  };
  return preflight(
    { bpw: '4', format: 'exl3', ...request },
    {
      origin: async () => ({ snapshot, revision: snapshot.revision }),
      destination: async () => undefined,
      ...{ isTrusted: false, advisory: false, ...circumstances },
    },
    { engines: createEngines(settings, silentLog), machine, settings },
  ).then(
    ({ plan, lacks }) => ({ ...plan, warnings: [...lacks.map((it) => it.message), ...plan.warnings] }),
    onlyRefusal,
  );
}
