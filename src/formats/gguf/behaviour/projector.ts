// llama.cpp keeps a model's image and audio encoders in a file of their own, the projector, which serves every quant.
import { copyFile, link, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { readFolderFacts } from '../../../model/facts.js';
import { objectAt } from '../../../model/mends/mend.js';
import { ENCODER_TENSOR, elementCount } from '../../../model/safetensors.js';
import type { SourceFacts } from '../../../model/source.js';
import { type Tallied, tallyOf, totalOver } from '../../../model/tally.js';
import { supervise } from '../../../process/supervise.js';
import { Failure, diskFull } from '../../../support/errors.js';
import { exists, readStateFile, writeDurably } from '../../../support/files.js';
import { truncate } from '../../../support/format.js';
import { writeWhole } from '../../../support/write-whole.js';
import type { Engine } from '../../engine.js';
import type { Task } from '../../task.js';
import { readHeader } from '../header-reader.js';
import { isProjectorFile } from '../native/files.js';
import type { ChildOptions } from '../run-child.js';
import { bytesOf } from '../stock-mix.js';
import { type LlamaCheckout, architecturesOf, converterArguments, namesAny } from '../upstream/checkout.js';
import { ERROR_LINE } from '../upstream/convert.js';

const NO_CONVERTER = "llama.cpp's converter is not set up";

type Options = Pick<ChildOptions, 'limits' | 'log'> & { checkout?: LlamaCheckout };

/** Adds the projector to what an engine plans, makes and publishes. */
export function withProjector(engine: Engine, options: Options): Engine {
  return {
    ...engine,
    async accept(source, converter) {
      const warnings = await engine.accept(source, converter);
      if (encodersOf(source).length === 0) return warnings;
      const obstacle = await obstacleTo(source, options.checkout);
      // A worker has a converter of its own.
      const isOpen = obstacle === undefined || (converter !== undefined && obstacle === NO_CONVERTER);
      return isOpen ? warnings : [...warnings, textOnly(obstacle)];
    },
    estimate(source, recipe) {
      const estimate = engine.estimate(source, recipe);
      // Matrices are stored in 16 bits, and the rest in up to 32.
      const bytes = totalOver(encodersOf(source), (it) => elementCount(it) * (it.shape.length === 2 ? 2 : 4));
      return { ...estimate, diskBytes: estimate.diskBytes + bytes };
    },
    async quantize(task) {
      await engine.quantize(task);
      await addProjector(task, options);
    },
    async verify(task) {
      const output = await engine.verify(task);
      const path = join(task.outDir, nameOf(task));
      if (!(await exists(path))) return output;
      if (!(await isWhole(path))) {
        await rm(join(task.sharedDir, nameOf(task)), { force: true });
        throw new Failure('verification_failed', `${nameOf(task)} is damaged, so it will not be published. Try again.`);
      }
      return { ...output, companions: [...(output.companions ?? []), nameOf(task)] };
    },
  };
}

function nameOf({ name }: Task): string {
  return `mmproj-${name}-F16.gguf`;
}

function textOnly(why: string): string {
  return `The source also takes images or sound, but this quant is text-only: ${why}.`;
}

function encodersOf(source: SourceFacts): Tallied[] {
  return tallyOf(source).filter(({ name }) => ENCODER_TENSOR.test(name));
}

/** Why no projector can be made, as far as that shows without the weights. */
async function obstacleTo({ config, snapshot }: SourceFacts, checkout?: LlamaCheckout): Promise<string | undefined> {
  const known = checkout ? await architecturesOf(checkout, 'MMPROJ') : [];
  const vision = objectAt(config.raw, 'vision_config');
  if (known.length > 0 && !namesAny(config, known))
    return `llama.cpp makes no mmproj file for ${truncate(config.architectures[0] ?? 'this model', 80)}`;
  if (vision && !snapshot.files.some(({ path }) => /^(pre)?processor_config\.json$/.test(path)))
    return 'the source has no preprocessor_config.json, which says how images are prepared';
  return known.length > 0 ? undefined : NO_CONVERTER;
}

/** Only a job's first variant converts. The others take its file, or its reason for having none. */
async function addProjector(task: Task, { checkout, ...options }: Options): Promise<void> {
  const source = await readFolderFacts(task.sourceDir);
  const [shared, own] = [join(task.sharedDir, nameOf(task)), join(task.outDir, nameOf(task))];
  const given = source.snapshot.files.find(({ path }) => isProjectorFile(path));
  if (given) return writeWhole(own, (path) => copyFile(join(task.sourceDir, given.path), path));
  if (encodersOf(source).length === 0) return;
  const failurePath = join(task.sharedDir, 'mmproj-failure.json');
  await rm(own, { force: true });
  if (!(await exists(shared))) {
    const why =
      (await readStateFile(failurePath, z.string())) ??
      (await obstacleTo(source, checkout)) ??
      (checkout && (await convert(task, checkout, options)));
    if (why !== undefined) {
      await writeDurably(failurePath, JSON.stringify(why));
      task.onWarning(textOnly(why));
      return;
    }
  }
  await link(shared, own).catch(() => copyFile(shared, own));
}

/** Gives the reason if it fails. */
async function convert(task: Task, checkout: LlamaCheckout, { limits, log }: Options): Promise<string | undefined> {
  const { name, sourceDir, workDir, signal } = task;
  const unfinished = join(workDir, 'mmproj.gguf');
  const flags = ['--mmproj', '--outtype', 'f16', '--outfile', unfinished, `--model-name=${name}`];
  task.onProgress({ fraction: 1, detail: 'making the mmproj file' });
  const seen: { error?: string } = {};
  const exit = await supervise({
    name: 'gguf-mmproj',
    command: checkout.python,
    args: converterArguments(checkout, sourceDir, ...flags),
    env: { HF_HUB_OFFLINE: '1', HF_HOME: join(workDir, 'hf-home') },
    workDir,
    signal,
    limits,
    onLine(line) {
      seen.error = ERROR_LINE.exec(line)?.[0] ?? seen.error;
    },
  });
  if (exit.exitCode === 0 && (await isWhole(unfinished))) {
    await writeWhole(join(task.sharedDir, nameOf(task)), (path) => rename(unfinished, path));
    return undefined;
  }
  await rm(unfinished, { force: true });
  log.warn(`llama.cpp's converter made no mmproj file for ${name}; its log is ${exit.logPath}`);
  const why = (seen.error ?? exit.signal ?? 'it wrote no usable file').replaceAll(sourceDir, name);
  // A full disk says nothing about the model, and a quant that is published as text-only stays so.
  if (/No space left|requested and \d+ written/.test(why)) throw diskFull('There is no room for the mmproj file.');
  return `llama.cpp's converter could not make its mmproj file (${truncate(why, 200)})`;
}

async function isWhole(path: string): Promise<boolean> {
  const header = await readHeader(path).catch(() => undefined);
  const last = header?.tensors.at(-1);
  if (!header || !last || header.values.get('general.type') !== 'mmproj') return false;
  return (await stat(path)).size === header.dataStart + last.offset + bytesOf(last);
}
