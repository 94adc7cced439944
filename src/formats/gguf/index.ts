import type { Format } from '../format.js';
import { card } from './card.js';
import { createGgufEngine } from './engine.js';
import { fitGguf } from './fit.js';
import { ggufsIn } from './foreign.js';
import { lookedUpBytesOf } from './memory.js';
import { MENDS } from './mends/index.js';
import { readGgufSource } from './native/facts.js';
import { unquantizedGgufIn } from './native/files.js';
import { isCalibrated, presetOf, traitsOf } from './recipe.js';
import { checkGgufHeaders } from './remote-header.js';
import { replacing } from './replacing.js';
import { setup } from './setup/index.js';
import { GGUF_HEAD_BITS, looksLikeGgufType, parseGgufType } from './types.js';

export const gguf: Format = {
  name: 'gguf',
  audience: 'llama.cpp',
  bitrates: {
    parse: parseGgufType,
    isName: looksLikeGgufType,
    usual: '2 3 4 5 6 8',
    ladder: 'IQ1_M IQ2_XXS IQ2_XS IQ2_M Q2_K IQ3_XXS Q3_K_S Q3_K_M Q3_K_L IQ4_XS Q4_K_S Q4_K_M Q5_K_S Q5_K_M Q6_K Q8_0',
    suggestions: {
      Q4_K_M: 'the usual choice',
      'Q4_K_M, Q5_K_M, Q6_K': 'good to excellent',
      'Q2_K, Q3_K_M, IQ4_XS': 'for a tight fit',
      'Q6_K, Q8_0': 'close to the source',
      'Q3_K_M, Q4_K_M, Q5_K_M, Q6_K, Q8_0': 'the full range',
    },
  },
  headBits: GGUF_HEAD_BITS,
  preset: presetOf,
  traits: traitsOf,
  replacing,
  cheaperProfiles: { quality: ['auto', 'fast'], balanced: ['fast'], auto: ['fast'] },
  comparesProfiles: true,
  sharesCalibration: true,
  fit: fitGguf,
  options: [],
  mends: MENDS,
  nativeSource: { filesIn: unquantizedGgufIn, read: readGgufSource },
  servesVectors: true,
  memory: { bytesInRam: lookedUpBytesOf, slides: true, runsOn: 'anything' },
  equivalentBits: (recipe, bits) => (isCalibrated(recipe) ? bits : bits - 0.3),
  sharesRepo: true,
  // One shard is no use alone, so shards are linked by their repo.
  extension: '.gguf',
  linkedFile: ([first = '']) => (/(?<!-\d{5}-of-\d{5})\.gguf$/.test(first) ? first : undefined),
  quantsIn: (snapshot) => Promise.resolve(ggufsIn(snapshot)),
  checkQuant: checkGgufHeaders,
  card,
  pythonOf: ({ LLAMA_CPP_DIR, LLAMA_CPP_PYTHON, PYTHON_BIN }) => LLAMA_CPP_DIR && (LLAMA_CPP_PYTHON ?? PYTHON_BIN),
  createEngine: (
    {
      LLAMA_CPP_DIR: dir,
      LLAMA_CPP_PYTHON,
      LLAMA_CPP_GPU_LIBRARY,
      PYTHON_BIN,
      MEASURE_TOKENS: evalTokens,
      WORKSPACE_DIR,
    },
    parts,
  ) =>
    createGgufEngine({
      ...parts,
      evalTokens,
      gpuLibrary: LLAMA_CPP_GPU_LIBRARY,
      workspaceDir: WORKSPACE_DIR,
      checkout: dir ? { dir, python: LLAMA_CPP_PYTHON ?? PYTHON_BIN } : undefined,
    }),
  setup,
};
