import assert from 'node:assert';
import { machineName } from '../../process/machine-name.js';
import { Failure } from '../../support/errors.js';
import type { Errand } from '../errand.js';
import { evaluationOf } from '../evaluation.js';
import { download } from './download.js';
import { measure, measuredFrom } from './measure.js';
import { prepare } from './prepare.js';
import { type Stage, taskOf } from './stage.js';

const downloadQuant: Stage = {
  ...download,
  async run(work, report) {
    const { order, parts, run } = work;
    assert(order.errand);
    work.quant = await parts.sources.fetchQuant(order.errand.quant, order, run.signal, report);
  },
};

const measureQuant: Stage = {
  ...measure,
  async run(work, report) {
    report();
    const evaluation = await evaluationOf(work);
    if (!evaluation)
      throw new Failure('measuring_off', 'Measuring is switched off. The operator can set MEASURE_TOKENS.');
    const scores = await measuredFrom(work.parts.engines(work.order.recipe.format), taskOf(work, report), evaluation);
    if (!scores) throw new Failure('output_not_finite', 'Its output is not finite, so the file is broken.');
    work.findings = { scores };
  },
};

export const reply: Stage = {
  name: 'reply',
  doing: 'answering',
  usesEngine: true,
  async run(work, report) {
    const { errand, recipe } = work.order;
    assert(errand?.kind === 'reply');
    report();
    const engine = work.parts.engines(recipe.format);
    const found = await engine.availability();
    const machine = await machineName(found.available && found.onCpu ? undefined : work.run.devices);
    const timed: { speed?: { tokensPerSecond: number; machine: string } } = {};
    const text = await engine.reply(taskOf(work, report), errand.prompt, errand.maxTokens, {
      earlier: errand.earlier,
      onSpeed: (tokensPerSecond) => (timed.speed = { tokensPerSecond, machine }),
    });
    work.findings = { reply: text, ...timed };
  },
};

export const ERRAND_STAGES: Record<Errand['kind'], readonly Stage[]> = {
  measure: [download, downloadQuant, prepare, measureQuant],
  reply: [downloadQuant, reply],
};
