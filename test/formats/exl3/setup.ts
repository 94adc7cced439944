import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { installExllama } from '../../../scripts/sandbox/exllama/index.js';
import { createExl3Engine } from '../../../src/formats/exl3/engine.js';
import { parseModelConfig } from '../../../src/model/config.js';
import { openFolder } from '../../../src/model/folder.js';
import { elementCount, readTensors } from '../../../src/model/safetensors.js';
import { Interruption } from '../../../src/support/errors.js';
import { sum } from '../../../src/support/format.js';
import { tinyModelFiles, writeFiles } from '../../helpers/models.js';
import { scratchDir, silentLog } from '../../helpers/scratch.js';

export const LIMITS = { timeoutMs: 50_000, stallMs: 50_000, killGraceMs: 200 };
export const RECIPE = {
  format: 'exl3',
  label: '4.00bpw',
  bits: 4,
  headBits: 6,
  calRows: 250,
  calCols: 2048,
  hq: false,
};

export const engineWith = (options = {}) =>
  createExl3Engine({ dir: undefined, python: 'python3', limits: LIMITS, log: silentLog, ...options });

/** The engine on the stand-in converter, and one variant of a tiny model. */
export async function setUp({ files = tinyModelFiles(), recipe = {}, devices = [], ...install } = {}) {
  const dir = scratchDir();
  const exllama = await installExllama(dir, install);
  vi.stubEnv('PATH', exllama.env.PATH);
  onTestFinished(() => void vi.unstubAllEnvs());
  const engine = engineWith({ dir: exllama.env.EXLLAMAV3_DIR, python: exllama.env.PYTHON_BIN, workspaceDir: dir });

  const [workDir, sharedDir, outDir] = ['work', 'shared', 'out'].map((name) => join(dir, name));
  await Promise.all([workDir, sharedDir, outDir].map((path) => mkdir(path)));
  const progress = [];
  const warnings = [];
  const task = {
    recipe: { ...RECIPE, ...recipe },
    name: 'tiny',
    sourceDir: await writeFiles(join(dir, 'source'), files),
    workDir,
    sharedDir,
    outDir,
    devices,
    signal: new AbortController().signal,
    onProgress: (it) => progress.push(it),
    onWarning: (it) => warnings.push(it),
    onNotice() {},
  };

  /** Runs up to the second layer, with checkpoints, and is interrupted there. */
  async function interrupt(kind, faults = []) {
    await exllama.behave({ checkpointEveryModule: true, faults: [...faults, { kind: 'hold', times: 1 }] });
    const controller = new AbortController();
    const running = engine.quantize({ ...task, signal: controller.signal }).catch((error) => error);
    const run = await exllama.held();
    controller.abort(new Interruption(kind));
    if ((await running) !== controller.signal.reason) throw new Error('The interruption was not rethrown');
    return run;
  }
  return { dir, exllama, engine, task, progress, warnings, interrupt };
}

export async function factsOf(dir: string) {
  const snapshot = await openFolder(dir);
  const weights = snapshot.files.filter(({ path }) => path.endsWith('.safetensors'));
  const tensors = (await Promise.all(weights.map((file) => readTensors(snapshot, file)))).flat();
  const config = parseModelConfig(await snapshot.read('config.json', 0, 100_000));
  return { snapshot, config, weights, tensors, parameters: sum(tensors.map(elementCount)) };
}

export async function publishedBytes(engine, task) {
  const { files } = await engine.verify(task);
  return sum((await openFolder(task.outDir)).files.filter((it) => files.includes(it.path)).map((it) => it.sizeBytes));
}

/** Facts as pre-flight gathers them from headers, for a model of any size. A tensor is a shape, or a dtype and a shape. */
export function factsFor(config, shapes) {
  const tensors = Object.entries(shapes).map(([name, spec]) => {
    const { dtype = 'BF16', shape } = Array.isArray(spec) ? { shape: spec } : spec;
    return { name, dtype, shape, sizeBytes: 2 * elementCount({ shape }) };
  });
  return { snapshot: { files: [] }, config: parseModelConfig(Buffer.from(JSON.stringify(config))), tensors };
}
