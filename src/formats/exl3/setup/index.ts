import { delimiter, join, resolve } from 'node:path';
import { z } from 'zod';
import { exists, readStateFile, removeTree, writeDurably } from '../../../support/files.js';
import type { Setup } from '../../format.js';
import { inSetupFolder, makeVenv, notOurs, requirePython } from '../../setup-folder.js';
import { OLDEST } from '../versions.js';
import { pinCheckout } from './clone.js';
import { runStep } from '../../../process/setup-steps.js';

const optionsSchema = z.object({
  dir: z.string(),
  python: z.string(),
  repo: z.string(),
  /** Later runs remember it. */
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
    { name: 'torchIndex', description: "the package index of the torch build for this machine's CUDA", type: 'string' },
  ],
  install: (flags) => setUpExl3(optionsSchema.parse(flags)),
  check: 'quantsmith doctor --smoke',
};

const stateSchema = z.object({ commit: z.string(), torchIndex: z.string().optional(), finished: z.boolean() });

/** Installs the pinned ExLlamaV3, skipping what an earlier run finished, and returns its settings. */
async function setUpExl3(options: SetupOptions): Promise<{ EXLLAMAV3_DIR: string; PYTHON_BIN: string }> {
  const { dir } = options;
  // git runs in the checkout, where a relative path would mean something else.
  const repo = (await exists(options.repo)) ? resolve(options.repo) : options.repo;
  await requirePython(options.python, setup.tool, OLDEST.python);
  return inSetupFolder(dir, async () => {
    const checkoutDir = join(dir, 'exllamav3');
    const commit = await pinCheckout(checkoutDir, repo);
    return { EXLLAMAV3_DIR: checkoutDir, PYTHON_BIN: await provideEnvironment(checkoutDir, commit, options) };
  });
}

async function provideEnvironment(checkoutDir: string, commit: string, options: SetupOptions): Promise<string> {
  const venv = join(options.dir, 'venv');
  const python = join(venv, 'bin/python');
  const statePath = join(options.dir, 'setup.json');
  const state = await readStateFile(statePath, stateSchema);
  if (!state && (await exists(venv))) throw notOurs(venv);

  const torchIndex = options.torchIndex ?? state?.torchIndex;
  const isReusable = state?.commit === commit && state.torchIndex === torchIndex && (await exists(python));
  if (isReusable && state.finished) return python;
  // The extension is bound to one torch and one checkout, and pip would keep the torch that it finds.
  if (!isReusable) await removeTree(venv);

  await writeDurably(statePath, JSON.stringify({ commit, torchIndex, finished: false }));
  await makeVenv(options.python, venv);
  await installPackages(venv, checkoutDir, torchIndex);
  await writeDurably(statePath, JSON.stringify({ commit, torchIndex, finished: true }));
  return python;
}

/** Without build isolation the build sees torch, and compiles the extension now instead of inside the first job. */
async function installPackages(venv: string, checkoutDir: string, torchIndex: string | undefined): Promise<void> {
  // The build looks for ninja on PATH, and ninja's own choice of parallel jobs can exhaust the RAM.
  const env = { PATH: [join(venv, 'bin'), process.env.PATH].join(delimiter), MAX_JOBS: process.env.MAX_JOBS ?? '4' };
  const install = (args: string[], fix: string): Promise<void> =>
    runStep([join(venv, 'bin/python'), '-m', 'pip', 'install', ...args], { fix, env });

  await install(
    [`torch>=${OLDEST.torch}`, ...(torchIndex ? ['--index-url', torchIndex] : [])],
    'Check the network, the free disk space and --torch-index.',
  );
  await install(['--upgrade', 'setuptools', 'wheel', 'ninja'], 'Check the network.');
  await install(
    ['--no-build-isolation', checkoutDir],
    "The build needs a C++ compiler, Python's headers and the CUDA toolkit that torch was built for; --torch-index picks another torch.",
  );
}
