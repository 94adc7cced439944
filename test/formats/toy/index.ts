// A whole format in one file, written as if it stood in src/formats/toy. Its quant is every nth byte of the weights.
import { readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { numbersWithin } from '../../../src/formats/bitrates.js';
import { headOnlyPreset } from '../../../src/formats/recipe.js';

const FILE = 'model.toy';

export const toy = {
  name: 'toy',
  audience: 'tests',
  bitrates: { parse: numbersWithin('TOY', 1, 4), usual: '2', ladder: '1 2 4', suggestions: { 2: 'the usual choice' } },
  headBits: [6, 8],
  preset: headOnlyPreset,
  options: [
    {
      name: 'skipBytes',
      description: 'keep every nth byte',
      type: 'integer',
      min: 1,
      max: 99,
      default: 10,
      priceFactor: 3,
    },
  ],
  memory: { bytesInRam: () => 0 },
  equivalentBits: ({ bits }) => bits,
  sharesRepo: false,
  card: {
    flags: () => [],
    library: 'toy',
    runsOn: 'TOY runs nowhere.',
    download: ({ repo }) => [`hf download ${repo}`],
    setups: {},
  },
  createEngine: () => ({
    availability: async () => ({ available: true, version: 'Toy 1' }),
    converterVersion: async () => ({ version: '1', architectures: ['LlamaForCausalLM'] }),
    acceptConfig: async () => {},
    accept: async () => [],
    estimate: () => ({ outputBytes: 1e6, diskBytes: 1e6, ramBytes: 1e6, vramBytes: 0 }),
    async quantize({ sourceDir, outDir, recipe: { skipBytes = 10 } }) {
      const weights = await readFile(join(sourceDir, 'model.safetensors'));
      await writeFile(
        join(outDir, FILE),
        weights.filter((_, at) => at % skipBytes === 0),
      );
    },
    refresh: () => Promise.resolve({ written: [], removed: [] }),
    verify: ({ outDir, recipe }) =>
      stat(join(outDir, FILE)).then(() => ({ files: [FILE], bitsPerWeight: recipe.bits })),
    runtime: {
      measure: () => Promise.reject(new Error('Nothing runs it')),
      reply: () => Promise.reject(new Error('Nothing runs it')),
      chatTemplate: async () => undefined,
    },
    diagnose: async () => [],
  }),
};
