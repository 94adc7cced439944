import { join } from 'node:path';
import type { Setup } from '../../format.js';
import { inSetupFolder, requirePython } from '../../setup-folder.js';
import { provideConverter } from './converter.js';
import { provideEnvironment } from './environment.js';
import { OLDEST_PYTHON } from './packages.js';

const TOOL = "llama.cpp's converter";

export const setup: Setup = {
  tool: TOOL,
  options: [],
  async install({ dir, python }) {
    await requirePython(python, TOOL, OLDEST_PYTHON);
    return inSetupFolder(dir, async () => {
      const checkoutDir = join(dir, 'llama.cpp');
      await provideConverter(checkoutDir);
      return { LLAMA_CPP_DIR: checkoutDir, LLAMA_CPP_PYTHON: await provideEnvironment(dir, checkoutDir, python) };
    });
  },
  check: 'quantsmith doctor',
  offer: {
    reason: `GGUFs of most model families need ${TOOL}, which takes git, Python and about 2 GB of disk.`,
    isInstalled: ({ LLAMA_CPP_DIR }) => LLAMA_CPP_DIR !== undefined,
  },
};
