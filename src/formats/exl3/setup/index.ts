import { join, resolve } from 'node:path';
import { z } from 'zod';
import { exists } from '../../../support/files.js';
import type { Setup } from '../../format.js';
import { inSetupFolder, requirePython } from '../../setup-folder.js';
import { PINNED } from '../architectures.js';
import { OLDEST } from '../versions.js';
import { pinCheckout } from './clone.js';
import { provideEnvironment } from './environment.js';

const optionsSchema = z.object({
  dir: z.string(),
  python: z.string(),
  repo: z.string(),
  wheels: z.string(),
  torchIndex: z.string().optional(),
});
type SetupOptions = z.infer<typeof optionsSchema>;

export const setup: Setup = {
  tool: 'ExLlamaV3',
  options: [
    {
      name: 'repo',
      description: 'the git repository of ExLlamaV3',
      type: 'string',
      default: 'https://github.com/turboderp-org/exllamav3',
    },
    {
      name: 'wheels',
      description: "the URL or folder of ExLlamaV3's prebuilt wheels",
      type: 'string',
      default: `https://github.com/turboderp-org/exllamav3/releases/download/v${PINNED.version}`,
    },
    { name: 'torchIndex', description: 'compile against the torch of this package index', type: 'string' },
  ],
  install: (flags) => setUpExl3(optionsSchema.parse(flags)),
  check: 'quantsmith doctor --smoke',
};

/** Installs the pinned ExLlamaV3, skipping what an earlier run finished, and returns its settings. */
async function setUpExl3(options: SetupOptions): Promise<{ EXLLAMAV3_DIR: string; PYTHON_BIN: string }> {
  const { dir } = options;
  // git runs in the checkout, where a relative path would mean something else.
  const repo = (await exists(options.repo)) ? resolve(options.repo) : options.repo;
  await requirePython(options.python, setup.tool, OLDEST.python);
  return inSetupFolder(dir, async () => {
    const checkoutDir = join(dir, 'exllamav3');
    const commit = await pinCheckout(checkoutDir, repo);
    return { EXLLAMAV3_DIR: checkoutDir, PYTHON_BIN: await provideEnvironment({ ...options, checkoutDir, commit }) };
  });
}
