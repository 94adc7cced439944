import { tiedOnly } from '../../model/mends/own-head.js';
import { numbersWithin } from '../bitrates.js';
import { checkSafetensors, folderQuants } from '../folder/foreign.js';
import type { Format } from '../format.js';
import { wideRange } from '../gguf/convert/half-type.js';
import { calibrationFor, isCalibrated, traitsOf } from '../gguf/recipe.js';
import { setupOf } from '../python-tool.js';
import { card } from './card.js';
import { createMlxEngine } from './engine.js';
import { mlxSettings } from './mends.js';
import { WIDTHS, widthWithin } from './schemes.js';
import { defaultSchemeIn } from './stored.js';
import { MLX_LM } from './upstream.js';

/** Such as `mlx`, `mlx4` or `MLX-6bit`, whose ending is gone by now. */
const NAME = /^mlx(?:[-_]?q?([\d.]+))?$/i;
const parseNumber = numbersWithin('MLX', 2, 8);

export const mlx: Format = {
  name: 'mlx',
  audience: 'Macs',
  bitrates: {
    parse: (word) => parseNumber(word.replace(NAME, (_, bits?: string) => bits ?? '4')),
    isName: (word) => NAME.test(word),
    usual: '3 4 5 6 8',
    ladder: '2 2.5 3 3.5 4 4.5 5 5.5 6 7 8',
    suggestions: {
      '4': 'the usual choice',
      '4, 5, 6': 'good to excellent',
      '3, 3.5': 'for a tight fit',
      '6, 8': 'close to the source',
    },
  },
  headBits: [...WIDTHS, 16],
  preset: (profile, { bits }, headBits) => ({
    headBits: widthWithin(bits),
    ...(profile === 'fast' ? { calRows: null, calCols: null } : calibrationFor(profile, headBits)),
  }),
  traits: traitsOf,
  cheaperProfiles: { quality: ['auto', 'fast'], balanced: ['fast'], auto: ['fast'] },
  comparesProfiles: true,
  sharesCalibration: true,
  options: [],
  mends: [tiedOnly(/^(Gemma2?|Cohere2?)ForCausalLM$/, 'mlx-lm'), wideRange, mlxSettings],
  memory: { bytesInRam: () => 0, slides: true, runsOn: 'macs' },
  // Each group's scale and bias cost more than a K-quant's, and buy less.
  equivalentBits: (recipe, bits) => bits - (isCalibrated(recipe) ? 0.2 : 0.8),
  sharesRepo: false,
  isDecodedToRun: true,
  quantsIn: folderQuants((config) => {
    const scheme = defaultSchemeIn(config);
    return scheme && `${scheme.bits}-bit`;
  }),
  checkQuant: checkSafetensors,
  card,
  createEngine: (
    {
      MLX_LM_PYTHON: python,
      LLAMA_CPP_GPU_LIBRARY: gpuLibrary,
      MEASURE_TOKENS: evalTokens,
      WORKSPACE_DIR: workspaceDir,
    },
    parts,
  ) => createMlxEngine({ ...parts, python, gpuLibrary, evalTokens, workspaceDir }),
  setup: setupOf(MLX_LM),
};
