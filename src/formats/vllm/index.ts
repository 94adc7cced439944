import { checkSafetensors, folderQuants } from '../folder/foreign.js';
import type { Format } from '../format.js';
import { setupOf } from '../python-tool.js';
import { card } from './card.js';
import { LLM_COMPRESSOR, createVllmEngine } from './engine.js';
import { HEAD_BITS, looksLikeVllmType, parseVllmType, presetOf } from './types.js';
import { typeNameIn } from './verify.js';

export const vllm: Format = {
  name: 'vllm',
  title: 'vLLM',
  audience: 'servers',
  bitrates: {
    parse: parseVllmType,
    isName: looksLikeVllmType,
    standard: 'FP8',
    usual: 'W4A16 FP8',
    ladder: 'NVFP4 W4A16 FP8 W8A16',
    suggestions: {
      FP8: 'close to the source, on recent cards',
      W4A16: 'a quarter of the size, on any card',
      W8A16: 'close to the source, on any card',
      NVFP4: 'for Blackwell cards',
    },
  },
  headBits: [HEAD_BITS],
  preset: presetOf,
  traits: ({ gptq }) => (gptq === true ? [{ suffix: 'gptq', text: 'GPTQ' }] : []),
  // A size says nothing of the card, so it leads only to the types that every card runs.
  fit: ({ maxBytes, sized }) =>
    ['W4A16', 'W8A16'].flatMap((it) => sized(it) ?? []).findLast(({ bytes }) => bytes <= maxBytes)?.recipe,
  options: [],
  memory: { bytesInRam: () => 0, slides: true, lacksCaches: ['q4_0'] },
  // The head and the embedding stay whole, so the file's bits per weight say little. Quantized activations cost more.
  equivalentBits: ({ label, gptq }) => ({ W8A16: 8, FP8: 6.5, NVFP4: 3.5 })[label] ?? (gptq === true ? 4 : 3.5),
  sharesRepo: false,
  quantsIn: folderQuants(typeNameIn),
  checkQuant: checkSafetensors,
  card,
  pythonOf: ({ LLM_COMPRESSOR_PYTHON }) => LLM_COMPRESSOR_PYTHON,
  createEngine: ({ LLM_COMPRESSOR_PYTHON }, { limits }) => createVllmEngine(LLM_COMPRESSOR_PYTHON, limits),
  setup: setupOf(LLM_COMPRESSOR),
};
