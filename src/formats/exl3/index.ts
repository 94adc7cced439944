import { numbersWithin } from '../bitrates.js';
import { exllamaCard } from '../exllama/card.js';
import { checkSafetensors } from '../folder/foreign.js';
import { exllamaQuants } from '../exllama/quants.js';
import type { Format } from '../format.js';
import { createExl3Engine } from './engine.js';
import { MENDS } from './mends/index.js';
import { optimize } from './optimize/option.js';
import { PART_OPTIONS, RATES, partBitsOf } from './part-bits.js';
import { selfCalibration } from './self/option.js';
import { setup } from './setup/index.js';

const PRESETS = {
  fast: { headBits: 6, calRows: 128, calCols: 2048 },
  low: { headBits: 6, calRows: 200, calCols: 2048 },
  balanced: { headBits: 6, calRows: 250, calCols: 2048 },
  // The converter's corpus runs out just above this.
  quality: { headBits: 8, calRows: 300, calCols: 2560 },
};

export const exl3: Format = {
  name: 'exl3',
  audience: 'NVIDIA cards',
  bitrates: {
    parse: numbersWithin('EXL3', 1, 8),
    usual: '3 4 5 6 8',
    ladder: Array.from({ length: 27 }, (_, step) => 1.5 + step / 4).join(' '),
    suggestions: {
      '4': 'the usual choice',
      '4, 5, 6': 'good to excellent',
      '3, 3.5, 4': 'for a tight fit',
      '2, 2.5, 3': 'for very large models',
      '6, 8': 'close to the source',
      '3, 4, 5, 6, 8': 'the full range',
    },
  },
  headBits: RATES,
  preset: (profile, { bits }) =>
    PRESETS[profile !== 'auto' ? profile : bits <= 3.5 ? 'low' : bits <= 4.5 ? 'balanced' : 'quality'],
  cheaperProfiles: { auto: ['balanced', 'fast'] },
  options: [
    { name: 'hq', description: 'a few more bits where they matter most, mainly for MoE models', type: 'boolean' },
    optimize,
    selfCalibration,
    ...PART_OPTIONS,
  ],
  mends: MENDS,
  memory: { bytesInRam: ({ embeddingBytes }, options) => (embeddingBytes * partBitsOf(options).embedBits) / 16 },
  equivalentBits: ({ bits }) => bits + 0.8,
  sharesRepo: false,
  quantsIn: exllamaQuants('exl3'),
  checkQuant: checkSafetensors,
  card: exllamaCard(3, 'NVIDIA GPUs'),
  pythonOf: ({ EXLLAMAV3_DIR, PYTHON_BIN }) => EXLLAMAV3_DIR && PYTHON_BIN,
  createEngine: ({ EXLLAMAV3_DIR: dir, PYTHON_BIN: python, WORKSPACE_DIR: workspaceDir }, parts) =>
    createExl3Engine({ dir, python, workspaceDir, ...parts }),
  setup,
};
