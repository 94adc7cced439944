// A converter that pip installs, in an environment of its own.
import { join } from 'node:path';
import { z } from 'zod';
import { runTool } from '../process/environment.js';
import { runStep } from '../process/setup-steps.js';
import type { Check } from '../support/check.js';
import type { Explanation } from '../support/errors.js';
import { exists, readStateFile, removeTree, writeDurably } from '../support/files.js';
import { packagePath } from '../support/package.js';
import { parseJson } from '../support/text.js';
import type { Setup } from './format.js';
import { inSetupFolder, makeVenv, notOurs, requirePython } from './setup-folder.js';

export interface PythonTool {
  /** The format that `setup` knows it by. */
  format: string;
  /** As pip names it. */
  name: string;
  /** The release that our scripts are written for. */
  version: string;
  /** Further packages for pip. */
  beside?: readonly string[];
  oldestPython: string;
  /** The setting that names its Python. */
  setting: 'MLX_LM_PYTHON' | 'LLM_COMPRESSOR_PYTHON';
  /** What an operator does without until it is set up. */
  adds: string;
}

const installedSchema = z.object({
  version: z.string(),
  architectures: z.array(z.string()),
  modelTypes: z.array(z.string()),
});
export type Installed = z.infer<typeof installedSchema>;

const PROBE_TIMEOUT_MS = 60_000;

/** Gives a function that finds the tool, or why it is not usable. Only a working one is remembered. */
export function toolFinder(tool: PythonTool, python: string | undefined): () => Promise<Installed | Explanation> {
  let known: Installed | undefined;
  const operatorAdvice = `The operator can run quantsmith setup ${tool.format}.`;
  return async () => {
    if (python === undefined) return { summary: `${tool.name} is not set up.`, operatorAdvice };
    known ??= await probeTool(tool, python);
    return (
      known ?? { summary: `${tool.name} ${tool.version} is not in the Python of ${tool.setting}.`, operatorAdvice }
    );
  };
}

async function probeTool({ name, version }: PythonTool, python: string): Promise<Installed | undefined> {
  const { stdout } = await runTool(python, ['-B', packagePath('scripts/python/probe_tool.py'), name], PROBE_TIMEOUT_MS);
  const found = parseJson(installedSchema, stdout);
  return found?.version === version ? found : undefined;
}

export function checkOfTool(tool: PythonTool, python: string | undefined, found: Installed | Explanation): Check {
  const [{ name }, fix] = [tool, `Run quantsmith setup ${tool.format}.`];
  if (python === undefined) return { name, status: 'warn', detail: `not set up, and it adds ${tool.adds}`, fix };
  if ('summary' in found) return { name, status: 'fail', detail: found.summary, fix };
  return { name, status: 'ok', detail: `${found.version}, with ${found.architectures.length} architectures` };
}

export function setupOf(tool: PythonTool): Setup {
  return {
    tool: tool.name,
    options: [],
    async install({ dir, python }) {
      await requirePython(python, tool.name, tool.oldestPython);
      return inSetupFolder(dir, async () => ({ [tool.setting]: await provideTool(tool, dir, python) }));
    },
    check: 'quantsmith doctor',
  };
}

/** pip takes a package that an interrupted run left half unpacked for a whole one, so an unfinished one starts afresh. */
async function provideTool(tool: PythonTool, dir: string, basePython: string): Promise<string> {
  const [venv, python, statePath] = [join(dir, 'venv'), join(dir, 'venv/bin/python'), join(dir, 'setup.json')];
  const packages = [`${tool.name}==${tool.version}`, ...(tool.beside ?? [])];
  const state = await readStateFile(statePath, z.object({ installed: z.array(z.string()) }));
  if (!state && (await exists(venv))) throw notOurs(venv);
  if (state?.installed.join() === packages.join() && (await probeTool(tool, python))) return python;

  await writeDurably(statePath, JSON.stringify({ installed: [] }));
  await removeTree(venv);
  await makeVenv(basePython, venv);
  const fix = 'Check the network and the free disk space. If pip finds no version, name another Python with --python.';
  await runStep([python, '-m', 'pip', 'install', '--only-binary=:all:', '--no-compile', ...packages], { fix });
  await runStep([python, '-c', `import ${tool.name.replace('-', '_')}`], {
    fix: 'The lines above say why it does not start.',
  });
  await writeDurably(statePath, JSON.stringify({ installed: packages }));
  return python;
}
