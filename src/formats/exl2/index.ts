import { numbersWithin } from '../bitrates.js';
import { exllamaCard } from '../exllama/card.js';
import { checkSafetensors } from '../folder/foreign.js';
import { exllamaQuants } from '../exllama/quants.js';
import { familyTensorNames } from '../exllama/mends/family-tensor-names.js';
import { halfRange } from '../exllama/mends/half-range.js';
import { imageProcessor } from '../exllama/mends/image-processor.js';
import { ropeSettings, yarnContext } from '../exllama/mends/rope.js';
import { slidingLayers } from '../exllama/mends/sliding-layers.js';
import type { Format } from '../format.js';
import { headOnlyPreset } from '../recipe.js';
import { createExl2Engine } from './engine.js';
import { visionKeys } from './vision-keys.js';

export const exl2: Format = {
  name: 'exl2',
  audience: 'ExLlamaV2',
  bitrates: {
    parse: numbersWithin('EXL2', 2, 8),
    usual: '3 4 5 6 8',
    ladder: '2 2.5 3 3.5 4 4.25 4.5 5 5.5 6 6.5 8',
    suggestions: {
      '4.25': 'the usual choice',
      '4.25, 5, 6.5': 'good to excellent',
      '3, 3.5, 4': 'for a tight fit',
      '6.5, 8': 'close to the source',
    },
  },
  headBits: [2, 3, 4, 5, 6, 8],
  preset: headOnlyPreset,
  options: [],
  mends: [
    halfRange(2),
    ropeSettings(2),
    yarnContext,
    slidingLayers(2),
    visionKeys,
    imageProcessor(2),
    familyTensorNames,
  ],
  memory: { bytesInRam: ({ embeddingBytes }) => embeddingBytes },
  equivalentBits: ({ bits }) => bits + 0.1,
  sharesRepo: false,
  quantsIn: exllamaQuants('exl2'),
  checkQuant: checkSafetensors,
  card: exllamaCard(2, 'GPUs'),
  pythonOf: ({ EXLLAMAV2_DIR, PYTHON_BIN }) => EXLLAMAV2_DIR && PYTHON_BIN,
  createEngine: ({ EXLLAMAV2_DIR: dir, PYTHON_BIN: python }, parts) => createExl2Engine({ dir, python, ...parts }),
};
