import { machineName } from '../../process/machine-name.js';
import { Failure } from '../../support/errors.js';
import { evaluationOf, measuringOff } from '../evaluation.js';
import type { Findings } from '../findings.js';
import type { ErrandOrder, MeasureOrder, ReplyOrder } from '../order.js';
import { download } from './download.js';
import { measure, measuredFrom } from './measure.js';
import { prepare } from './prepare.js';
import { type Stage, quantTaskOf } from './stage.js';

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
    const { quant, prompt, earlier, maxTokens } = work.order;
    report();
    const engine = work.parts.engines(quant.format);
    const found = await engine.availability();
    const machine = await machineName(found.available && found.onCpu ? undefined : work.run.devices);
    const timed: Pick<Findings, 'speed'> = {};
    const text = await engine.runtime.reply(quantTaskOf(work, report), prompt, maxTokens, {
      earlier,
      onText: work.run.onText,
      onSpeed: (tokensPerSecond) => (timed.speed = { tokensPerSecond, machine }),
    });
    work.findings = { reply: text, ...timed };
  },
};

export const MEASURE_STAGES: readonly Stage<MeasureOrder>[] = [download, downloadQuant, prepare, measureQuant];
export const REPLY_STAGES: readonly Stage<ReplyOrder>[] = [downloadQuant, reply];
