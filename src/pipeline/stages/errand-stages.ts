import { randomBytes } from 'node:crypto';
import { type Session, questionSchema } from '../../formats/chat/question.js';
import { cacheEntryOf, sizeOfQuant } from '../../formats/quant.js';
import { machineName } from '../../process/machine-name.js';
import { digest } from '../../support/digest.js';
import { Failure } from '../../support/errors.js';
import { evaluationOf, measuringOff } from '../evaluation.js';
import type { ErrandOrder, MeasureOrder, ReplyOrder } from '../order.js';
import { measuredFrom } from '../scoring.js';
import { logLeftover } from '../workspace.js';
import { download } from './download.js';
import { measure } from './measure.js';
import { prepare } from './prepare.js';
import { type ReportProgress, type Stage, type Work, quantTaskOf } from './stage.js';

const downloadQuant: Stage<ErrandOrder> = {
  ...download,
  isDone: undefined,
  async run(work, report) {
    work.quant = await work.parts.sources.fetchQuant(work.order, work.run.signal, report);
  },
};

const measureQuant: Stage<MeasureOrder> = {
  ...measure,
  isDone: undefined,
  async run(work, report) {
    report();
    const evaluation = await evaluationOf(work);
    if (!evaluation) throw measuringOff();
    const { runtime } = work.parts.engines(work.order.quant.format);
    const scores = await measuredFrom(runtime, quantTaskOf(work, report), evaluation);
    if (!scores) throw new Failure('output_not_finite', 'Its output is not finite, so the file is broken.');
    work.findings = { scores };
  },
};

const reply: Stage<ReplyOrder> = {
  name: 'reply',
  doing: 'answering',
  usesEngine: true,
  async run(work, report) {
    const { order, run, parts } = work;
    report();
    const found = await parts.engines(order.quant.format).availability();
    const onCpu = found.available && found.onCpu === true;
    // A folder's files have no hashes, so its place and size are part of the key.
    const key = digest([cacheEntryOf(order.quant).key, order.quant.folder, sizeOfQuant(order.quant), run.devices]);
    const wanted = { key, bytes: sizeOfQuant(order.quant), onCpu, load: () => load(work, report) };
    const listening = { signal: run.signal, onText: (text: string) => run.emit({ type: 'text', text }) };
    const { text, tokensPerSecond, ...tokens } = await parts.loaded.use(wanted, (it) =>
      it.answer(questionSchema.parse(order), listening),
    );

    const speed = tokensPerSecond
      ? { tokensPerSecond, machine: await machineName(onCpu ? undefined : run.devices) }
      : undefined;
    work.findings = { reply: text, tokens, speed };
  },
};

/** The session outlasts its errand, so it gets a folder of its own, and takes over the hold on the quant's files. */
async function load(
  work: Work<ReplyOrder>,
  report: ReportProgress,
): Promise<{ session: Session; release: () => Promise<void> }> {
  const { quant: lease, parts } = work;
  const order = { ...work.order, workKey: `loaded-${randomBytes(4).toString('hex')}` };
  const removeFolder = (): Promise<void> =>
    parts.workspace.close(order.workKey, { keep: false }).catch(logLeftover(parts.log));

  await parts.workspace.create(order);
  const task = quantTaskOf({ ...work, folders: parts.workspace.foldersOf(order) }, report);
  const session = await parts
    .engines(order.quant.format)
    .runtime.load(task)
    .catch(async (error: unknown) => {
      await removeFolder();
      throw error;
    });
  work.quant = undefined;
  return { session, release: () => removeFolder().finally(() => lease?.release()) };
}

export const MEASURE_STAGES: readonly Stage<MeasureOrder>[] = [download, downloadQuant, prepare, measureQuant];
export const REPLY_STAGES: readonly Stage<ReplyOrder>[] = [downloadQuant, reply];
