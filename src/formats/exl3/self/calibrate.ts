import { readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { z } from 'zod';
import { parseModelConfig } from '../../../model/config.js';
import { Failure } from '../../../support/errors.js';
import { exists, flush, readStateFile, removeTree } from '../../../support/files.js';
import { layerOf } from '../../folder/parts.js';
import { type Task, during } from '../../task.js';
import type { SelfCalibration } from '../command.js';
import { obtainNeighbour } from '../optimize/neighbour.js';
import type { Exl3Converter } from '../quantize.js';
import { runCheckoutTool } from '../run-tool.js';
import { MEASURING_RAM_GIB, TRACE } from './option.js';
import { SEQUENCES, chooseSpeaker } from './speaker.js';
import { SELF_TOOLS } from './tools.js';

const TRACE_FILE = 'trace.safetensors';
const SENSITIVITY_FILE = 'sensitivity.json';
const measurementSchema = z.looseObject({ results: z.array(z.unknown()).min(1) });

/** Leaves the model's own text and its tensors' sensitivities in the job's shared folder, unless they are there. */
export async function calibrateOnItself(task: Task, converter: Exl3Converter): Promise<void> {
  try {
    if (!(await exists(join(task.sharedDir, TRACE_FILE)))) await trace(during(task, 0, 0.6), converter);
    if (!(await exists(join(task.sharedDir, SENSITIVITY_FILE)))) await measure(during(task, 0.6, 1), converter);
  } catch (cause) {
    // Other jobs do not need these packages, so their lack must not pause the queue. The cause is Python's own error.
    const [, missing] =
      /No module named '(transformers|datasets|jinja2)/.exec(cause instanceof Failure ? String(cause.cause) : '') ?? [];
    if (missing === undefined) throw cause;
    const message = `Self-calibration needs the Python package ${missing}.`;
    const operatorAdvice = 'The operator can install it, or run quantsmith setup exl3 again.';
    throw new Failure('engine_rejected', message, { cause, operatorAdvice });
  }
}

/** Spends the variant's bitrate on the tensors that were measured to need it most. */
export async function allocate(task: Task, converter: Exl3Converter): Promise<SelfCalibration> {
  const { recipe, sharedDir, workDir } = task;
  const recipePath = join(workDir, 'recipe.yaml');
  if (!(await exists(recipePath))) {
    const partial = `${recipePath}.partial`;
    // Upstream advises the theoretical exponent, and finds that one-bit tensors cost more than it predicts.
    const settings = ['-b', recipe.bits, '-hb', Math.ceil(recipe.headBits), '-al', 2, '-mink', recipe.bits < 2 ? 1 : 2];
    const args = ['-m', join(sharedDir, SENSITIVITY_FILE), ...settings, '-o', partial];
    await runCheckoutTool(SELF_TOOLS.allocate, task, { args, prepare: () => rm(partial, { force: true }) }, converter);
    await keep(partial, recipePath);
  }
  return { recipePath, tracePath: join(sharedDir, TRACE_FILE) };
}

async function trace(task: Task, converter: Exl3Converter): Promise<void> {
  const { recipe, cacheTokens } = await chooseSpeaker(task);
  const making = recipe && during({ ...task, onWarning: task.onNotice }, 0, 0.5, `${recipe.label} to sample from`);
  const speakerDir = recipe && making ? await obtainNeighbour(making, recipe, converter) : task.sourceDir;

  const partial = join(task.workDir, TRACE_FILE);
  const { onProgress } = during(task, recipe ? 0.5 : 0, 1);
  const onLine = (line: string): void => {
    const tokens = Number(/ tokens .* total +([\d,]+)/.exec(stripVTControlCharacters(line))?.[1]?.replaceAll(',', ''));
    if (tokens)
      onProgress({
        fraction: Math.min(1, tokens / (TRACE.rows * TRACE.cols)),
        detail: "sampling the model's own text",
      });
  };
  const output = ['-o', join(task.workDir, 'trace.json'), '-co', partial, '-cr', TRACE.rows, '-cc', TRACE.cols];
  const args = ['-m', speakerDir, '-cs', cacheTokens, '-ambs', SEQUENCES, ...output];
  await runCheckoutTool(
    SELF_TOOLS.trace,
    task,
    { args, prepare: () => rm(partial, { force: true }), onLine },
    converter,
  );
  await keep(partial, join(task.sharedDir, TRACE_FILE));
  if (recipe) await removeTree(speakerDir);
}

/** The script saves its results as it goes, and continues from them. */
async function measure(task: Task, converter: Exl3Converter): Promise<void> {
  const { layers = Infinity } = parseModelConfig(await readFile(join(task.sourceDir, 'config.json')));
  const partial = join(task.workDir, SENSITIVITY_FILE);
  const isSound = async (): Promise<boolean> => (await readStateFile(partial, measurementSchema)) !== undefined;
  const prepare = async (): Promise<void> => ((await isSound()) ? undefined : rm(partial, { force: true }));
  const onLine = (line: string): void => {
    const layer = line.includes(' kld ') ? layerOf(line) : undefined;
    if (layer !== undefined)
      task.onProgress({ fraction: layer / layers, detail: `sensitivity, layer ${layer + 1}/${layers}` });
  };
  // The newer script takes half of the machine's free memory unless it is given a limit, which the older one lacks.
  const script = await readFile(join(converter.checkout.dir, SELF_TOOLS.sensitivity.script), 'utf8');
  const limit = script.includes('--max-sys') ? ['--max-sys', MEASURING_RAM_GIB] : [];
  const args = [
    '-m',
    task.sourceDir,
    '-d',
    0,
    '--shaped',
    ...limit,
    '-tr',
    join(task.sharedDir, TRACE_FILE),
    '-o',
    partial,
  ];
  await runCheckoutTool(SELF_TOOLS.sensitivity, task, { args, prepare, onLine }, converter);
  // Python writes NaN as it is, which is not JSON.
  if (!(await isSound())) {
    const message =
      "The model's output became infinite or NaN while its tensors were measured. Ask again without calibration:self.";
    throw new Failure('unstable_model', message);
  }
  await keep(partial, join(task.sharedDir, SENSITIVITY_FILE));
}

async function keep(partial: string, path: string): Promise<void> {
  await flush(partial);
  await rename(partial, path);
}
