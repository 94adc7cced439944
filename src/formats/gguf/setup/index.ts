import { join } from 'node:path';
import type { Setup } from '../../format.js';
import { inSetupFolder, requirePython } from '../../setup-folder.js';
import { provideConverter } from './converter.js';
import { provideEnvironment } from './environment.js';
import { gpuChoiceSchema, provideGpuLibrary } from './gpu-library.js';
import { OLDEST_PYTHON } from './packages.js';

const TOOL = "llama.cpp's converter";

export const setup: Setup = {
  tool: TOOL,
  options: [
    {
      name: 'gpu',
      description: "which of llama.cpp's GPU builds to add",
      type: 'string',
      default: 'auto',
      choices: gpuChoiceSchema.options,
    },
  ],
  async install({ dir, python, gpu }) {
    await requirePython(python, TOOL, OLDEST_PYTHON);
    return inSetupFolder(dir, async () => {
      const checkoutDir = join(dir, 'llama.cpp');
      await provideConverter(checkoutDir);
      const ownPython = await provideEnvironment(dir, checkoutDir, python);
      const gpuLibrary = await provideGpuLibrary(join(dir, 'gpu'), gpuChoiceSchema.parse(gpu ?? 'auto'));
      return {
        LLAMA_CPP_DIR: checkoutDir,
        LLAMA_CPP_PYTHON: ownPython,
        ...(gpuLibrary !== undefined && { LLAMA_CPP_GPU_LIBRARY: gpuLibrary }),
      };
    });
  },
  check: 'quantsmith doctor',
  offer: {
    reason: `GGUFs of most model families need ${TOOL}, which takes git, Python and about 2 GB of disk.`,
    isInstalled: ({ LLAMA_CPP_DIR }) => LLAMA_CPP_DIR !== undefined,
  },
};
