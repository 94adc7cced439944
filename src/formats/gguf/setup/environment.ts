import { rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { outputOf, runStep } from '../../../process/setup-steps.js';
import { Failure } from '../../../support/errors.js';
import { exists, readStateFile, removeTree, writeDurably } from '../../../support/files.js';
import { makeVenv, notOurs } from '../../setup-folder.js';
import { whyNotStarting } from '../upstream/checkout.js';
import { PACKAGES, TORCH, TORCH_WITHOUT_GPU } from './packages.js';

const stateSchema = z.object({ packages: z.string(), stepsDone: z.int().nonnegative() });

/** Makes a virtual environment that starts the converter, skipping the steps that are done, and returns its Python. */
export async function provideEnvironment(dir: string, checkoutDir: string, basePython: string): Promise<string> {
  const venv = join(dir, 'venv');
  const python = join(venv, 'bin/python');
  const statePath = join(dir, 'setup.json');
  const state = await readStateFile(statePath, stateSchema);
  if (!state && (await exists(venv))) throw notOurs(venv);

  const packages = JSON.stringify([PACKAGES, TORCH, TORCH_WITHOUT_GPU]);
  const save = (stepsDone: number): Promise<void> => writeDurably(statePath, JSON.stringify({ packages, stepsDone }));
  const steps = stepsOf(basePython, venv, python);
  let done = state?.packages === packages && (await exists(python)) ? state.stepsDone : 0;
  if (done >= steps.length) {
    // An upgrade of the system's Python can break an environment that was whole.
    if ((await whyNotStarting({ dir: checkoutDir, python })) === undefined) return python;
    done = 0;
  }

  await save(done);
  for (const step of steps.slice(done)) {
    await step();
    await save(++done);
  }
  const why = await whyNotStarting({ dir: checkoutDir, python });
  if (why === undefined) return python;
  const message = `The packages are installed, but the converter does not start (${why}). The same command installs them anew.`;
  throw new Failure('setup_failed', message);
}

/** pip takes a package that an interrupted run left half unpacked for a whole one, so no step trusts its own remains. */
function stepsOf(basePython: string, venv: string, python: string): (() => Promise<void>)[] {
  const fix = 'Check the network and the free disk space. If pip finds no version, name another Python with --python.';
  const pip = (...args: string[]): Promise<void> =>
    runStep([python, '-m', 'pip', 'install', '--only-binary=:all:', ...args], { fix });
  const startWith = (packages: string[]) => async (): Promise<void> => {
    await removeTree(venv);
    await makeVenv(basePython, venv);
    await pip(...packages);
  };
  if (process.platform !== 'linux' || process.arch !== 'x64') return [startWith([...PACKAGES, TORCH])];
  return [
    startWith([...PACKAGES, ...TORCH_WITHOUT_GPU.pythonPackages]),
    () => pip('--no-deps', '--ignore-installed', TORCH, ...TORCH_WITHOUT_GPU.cudaPackages),
    () => bypassGpuLibraries(python),
  ];
}

/**
 * Lets torch load without the libraries that only a GPU needs. Their names lead to a library of torch's that defines
 * nothing, and Python is told to look a function up when it is first called, which these never are.
 */
async function bypassGpuLibraries(python: string): Promise<void> {
  const site = await outputOf(python, '-c', 'import sysconfig; print(sysconfig.get_path("platlib"))');
  if (site === undefined || !(await exists(join(site, 'torch/lib'))))
    throw new Failure(
      'setup_failed',
      `${python} has no torch. Delete its environment, and run the same command again.`,
    );
  for (const name of TORCH_WITHOUT_GPU.unusedLibraries) {
    const path = join(site, 'torch/lib', name);
    await rm(path, { force: true });
    await symlink('libtorch_global_deps.so', path);
  }
  await writeFile(join(site, 'quantsmith-lazy-binding.pth'), 'import os, sys; sys.setdlopenflags(os.RTLD_LAZY)\n');
}
