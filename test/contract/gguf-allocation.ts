import { expect } from 'vitest';
import { buffersOf } from '../../src/formats/run/memory.js';
import { CACHE_TYPES } from '../../src/formats/run/setup.js';
import { bindApi } from '../../src/llama/api.js';
import { TENSOR_TYPES } from '../../src/llama/ggml.js';
import { watchLog } from '../../src/llama/log.js';
import { readFolderFacts } from '../../src/model/facts.js';
import { footprintOf } from '../../src/model/footprint.js';
import { llama } from './gguf-model.js';

const MIB = 2 ** 20;
/** llama.cpp logs each buffer in hundredths of a MiB. */
const ROUNDING = 0.015 * MIB;

/** What llama.cpp says that it allocates with llama-server's settings for one slot. */
async function allocationOf(path, { context, cache }) {
  const api = bindApi(llama);
  const log = await watchLog(llama).during(async () => {
    const model = api.load(path, { ...api.modelDefaults(), n_gpu_layers: 0, use_extra_bufts: false });
    const { id } = TENSOR_TYPES[cache.toUpperCase()];
    const settings = { n_ctx: context, n_outputs_max: 1, swa_full: false, flash_attn_type: 1, type_k: id, type_v: id };
    api.freeContext(api.newContext(model, { ...api.contextDefaults(), ...settings }));
    api.freeModel(model);
  });
  const bytesOf = (kinds) =>
    [...log.matchAll(new RegExp(`(?:${kinds}) buffer size = +([\\d.]+) MiB`, 'g'))].reduce(
      (all, [, it]) => all + it * MIB,
      0,
    );
  return { weightBytes: bytesOf('model'), cacheBytes: bytesOf('KV|RS'), workingBytes: bytesOf('compute|output') };
}

/** Holds our figures against llama.cpp's for each type of cache, and gives both. */
export async function expectMemoryFigures(modelDir, path, contexts = [2048, 16_384]) {
  const { config, tensors } = await readFolderFacts(modelDir);
  // The suite's small models have a short context, which llama.cpp lets us exceed.
  const footprint = { ...footprintOf(config, tensors), maxContext: undefined };
  const pairs = [];
  for (const cache of footprint.hasOddHeads ? ['f16'] : CACHE_TYPES) {
    for (const context of contexts) {
      const [ours, theirs] = [
        buffersOf(footprint, 'gguf', { context, cache }),
        await allocationOf(path, { context, cache }),
      ];
      const shown = JSON.stringify({ cache, context, ours, theirs });
      expect.soft(ours.cacheBytes + ROUNDING, shown).toBeGreaterThanOrEqual(theirs.cacheBytes);
      expect.soft(ours.cacheBytes, shown).toBeLessThanOrEqual(1.05 * theirs.cacheBytes);
      expect.soft(ours.workingBytes, shown).toBeGreaterThanOrEqual(theirs.workingBytes);
      pairs.push({ ours, theirs });
    }
  }
  return pairs;
}
