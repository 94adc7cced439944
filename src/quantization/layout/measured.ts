import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { withModel } from '../../llama/model.js';
import type { Toolkit } from '../../llama/toolkit.js';
import { elementCount } from '../../model/safetensors.js';
import { copyBytes } from '../../support/copy-bytes.js';
import { exists } from '../../support/files.js';
import { sum } from '../../support/format.js';
import { writeWhole } from '../../support/write-whole.js';
import { Probe } from '../calibration/probe.js';
import { writeInSequence } from '../correction/sequence.js';
import type { Encoder, Encoding } from '../rounding/encoder.js';
import type { Effort } from '../rounding/trials.js';
import type { Weight } from '../weights.js';
import { type Layout, type Slot, chooseLayout } from './choose.js';

/** A calibrated source, and the means to quantize it. */
export interface Calibrated<Type extends string> {
  /** The source as a file that can be run. */
  converted: string;
  head: Weight<Type>;
  /** Shared by the job's variants. */
  calibrationDir: string;
  workDir: string;
  toolkit: Toolkit;
  encoder: Encoder<Type>;
  sensitivities: Record<'probeWindows' | 'fittingWindows', number[][]>;
  /** Whether it gets sequential correction, and a longer search for each scale. */
  isCorrected: boolean;
  onStep: (step: 'errors' | 'head' | 'layout', done: number, total: number) => void;
}

const PROGRESS_STEPS = 2000;
const KEPT_HEADS = 5;

/** The best types within a budget for all tensors together, or nothing if none fits. */
export async function measureLayout<Type extends string>(
  slots: readonly Slot<Type>[],
  budget: { bytes: number; time: number },
  source: Calibrated<Type>,
): Promise<Layout<Type> | undefined> {
  const { head, encoder, onStep } = source;
  let probe: Probe | undefined;
  return withModel(source.toolkit.openModel(source.converted), (model) =>
    chooseLayout({
      head: slots.find(({ weight }) => weight === head) ?? { weight: head, choices: [] },
      body: slots.filter(({ weight }) => weight !== head),
      ...{ budget, encoder, effort: effortOf(source), onStep },
      async measureHead(type) {
        const encoding = await encodedHead(type, source);
        probe ??= new Probe(model, source.sensitivities.probeWindows, join(source.workDir, 'probing'));
        return probe.klWith([encoder.swapOf(encoding)]);
      },
      headFiguresPath: join(source.calibrationDir, `head-${effortOf(source)}.json`),
    }).finally(() => probe?.close()),
  );
}

/** Rounds each weight to its type, and writes it to its place in a file that exists. */
export async function writeLayout<Type extends string>(
  encodings: Encoding<Type>[],
  source: Calibrated<Type>,
): Promise<void> {
  const { head, encoder, toolkit, onStep } = source;
  const [written, pending] = [
    encodings.filter((it) => it.weight === head),
    encodings.filter((it) => it.weight !== head),
  ];
  for (const { type, output } of written)
    await copyBytes((await encodedHead(type, source)).output, output, encoder.bytesOf(head, type));

  const total = sum(pending.map(({ weight }) => elementCount(weight)));
  let [done, reported] = [0, 0];
  function onWeights(count: number): void {
    done += count / total;
    if (done - reported >= 1 / PROGRESS_STEPS)
      onStep('layout', Math.min(1, (reported = done)) * pending.length, pending.length);
  }
  const effort = effortOf(source);
  if (!source.isCorrected) return encoder.writeAll(pending, effort, onWeights);

  const [windows, dir] = [source.sensitivities.fittingWindows, join(source.workDir, 'correcting')];
  await withModel(toolkit.openModel(source.converted, { onCpu: true }), (model) =>
    writeInSequence({ pending, written }, { ...toolkit, model, windows, encoder, effort, dir, onWeights }),
  );
}

function effortOf({ isCorrected }: { isCorrected: boolean }): Effort {
  return isCorrected ? 'thorough' : 'usual';
}

/** Each type of the head stays in a file. It is measured, then written, and often wanted by the next variant too. */
async function encodedHead<Type extends string>(type: Type, source: Calibrated<Type>): Promise<Encoding<Type>> {
  const [weight, effort] = [source.head, effortOf(source)];
  const path = join(source.calibrationDir, `head-${effort}-${type}`);
  if (!(await exists(path))) {
    await rm(`${path}.partial`, { force: true });
    await dropOldHeads(source.calibrationDir);
    await writeWhole(path, (partial) =>
      source.encoder.write({ weight, type, output: { path: partial, position: 0 } }, effort),
    );
  }
  return { weight, type, output: { path, position: 0 } };
}

/** A ladder would otherwise keep the head in every type. Its figures stay. */
async function dropOldHeads(dir: string): Promise<void> {
  const paths = (await readdir(dir)).filter((it) => /^head-\w+-\w+$/.test(it)).map((it) => join(dir, it));
  const heads = await Promise.all(paths.map(async (path) => ({ path, at: (await stat(path)).mtimeMs })));
  for (const { path } of heads.sort((a, b) => b.at - a.at).slice(KEPT_HEADS - 1)) await rm(path);
}
