import { delimiter, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { runStep } from '../../../process/setup-steps.js';
import { hasCode } from '../../../support/errors.js';
import { exists, readStateFile, removeTree, writeDurably } from '../../../support/files.js';
import { makeVenv, notOurs } from '../../setup-folder.js';
import { OLDEST } from '../versions.js';
import { type Build, buildsFor } from './builds.js';
import { surveyHost } from './host.js';

interface Wanted {
  dir: string;
  python: string;
  checkoutDir: string;
  commit: string;
  /** The URL or folder that holds upstream's wheels. */
  wheels: string;
  /** With it, that index's newest torch is compiled against. Later runs remember it. */
  torchIndex?: string;
}

/** Self-calibration's scripts import these, and the package does not list them. */
const EXTRAS = ['transformers', 'jinja2', 'datasets'];

const stateSchema = z.object({
  commit: z.string(),
  torchIndex: z.string().optional(),
  /** The torch that the environment was begun with. */
  torch: z.object({ torch: z.string(), index: z.string().optional() }).optional(),
  finished: z.boolean(),
  hasExtras: z.boolean().optional(),
});
type State = z.infer<typeof stateSchema>;

/** Makes a virtual environment with torch and the extension, skipping what an earlier run finished. Returns its Python. */
export async function provideEnvironment(wanted: Wanted): Promise<string> {
  const { dir, commit } = wanted;
  const [venv, statePath] = [join(dir, 'venv'), join(dir, 'setup.json')];
  const python = join(venv, 'bin/python');
  const earlier = await readStateFile(statePath, stateSchema);
  if (!earlier && (await exists(venv))) throw notOurs(venv);

  const torchIndex = wanted.torchIndex ?? earlier?.torchIndex;
  const isReusable = earlier?.commit === commit && earlier.torchIndex === torchIndex && (await exists(python));
  let state: State = isReusable ? earlier : { commit, torchIndex, finished: false };
  const save = (changes: Partial<State>): Promise<void> =>
    writeDurably(statePath, JSON.stringify((state = { ...state, ...changes })));

  async function install({ wheel, ...torch }: Build): Promise<void> {
    // The extension is bound to one torch and one checkout, and pip would keep the torch that it finds.
    if (!isDeepStrictEqual(state.torch, torch)) await removeTree(venv);
    await save({ torch });
    await makeVenv(wanted.python, venv);
    const index = torch.index === undefined ? [] : ['--index-url', torch.index];
    await pip(venv, [torch.torch, ...index], 'Check the network, the free disk space and --torch-index.');
    await (wheel === undefined ? compile(venv, wanted.checkoutDir) : installWheel(venv, wanted.wheels, wheel));
  }

  if (!state.finished) {
    const own = torchIndex === undefined ? undefined : [{ torch: `torch>=${OLDEST.torch}`, index: torchIndex }];
    const builds = own ?? buildsFor(await surveyHost(wanted.python));
    for (const build of builds) {
      try {
        await install(build);
        break;
      } catch (error) {
        if (build === builds.at(-1) || !hasCode(error, 'setup_failed')) throw error;
        console.error('The prebuilt extension could not be installed, so it is compiled instead.');
      }
    }
    await save({ finished: true });
  }
  if (!state.hasExtras) {
    await pip(venv, EXTRAS, 'Check the network.');
    await save({ hasExtras: true });
  }
  return python;
}

function installWheel(venv: string, wheels: string, wheel: string): Promise<void> {
  const location = wheels.includes('://')
    ? `${wheels.replace(/\/$/, '')}/${encodeURIComponent(wheel)}`
    : join(wheels, wheel);
  const fix = `Check that ${wheels} can be reached, or name a copy with --wheels. With the CUDA toolkit installed, it is compiled instead.`;
  return pip(venv, [location], fix);
}

/** Without build isolation the build sees torch, and compiles the extension now instead of inside the first job. */
async function compile(venv: string, checkoutDir: string): Promise<void> {
  await pip(venv, ['--upgrade', 'setuptools', 'wheel', 'ninja'], 'Check the network.');
  const fix =
    "The build needs a C++ compiler, Python's headers and the CUDA toolkit that torch was built for; --torch-index picks another torch.";
  await pip(venv, ['--no-build-isolation', checkoutDir], fix);
}

function pip(venv: string, args: string[], fix: string): Promise<void> {
  // The build looks for ninja on PATH, and ninja's own choice of parallel jobs can exhaust the RAM.
  const env = { PATH: [join(venv, 'bin'), process.env.PATH].join(delimiter), MAX_JOBS: process.env.MAX_JOBS ?? '4' };
  return runStep([join(venv, 'bin/python'), '-m', 'pip', 'install', ...args], { fix, env });
}
