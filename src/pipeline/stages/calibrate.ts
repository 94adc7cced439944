import { evaluationOf } from '../evaluation.js';
import { type Stage, isVerified, taskOf } from './stage.js';

export const calibrate: Stage = {
  name: 'calibrate',
  doing: 'calibrating',
  usesEngine: true,
  forfeits: true,
  timeShare: { own: 0.5, later: 0.5 },
  isDone: isVerified,
  async run(work, report) {
    const { order, parts } = work;
    const engine = parts.engines(order.recipe.format);
    // The quantize stage is the one to pause the queue for an engine that is not there.
    if (!engine.calibrate || !engine.calibrates?.(order.recipe) || !(await engine.availability()).available) return;
    report();
    const text = await parts.calibrationText((await evaluationOf(work))?.text.path);
    const startedAt = performance.now();
    await engine.calibrate(taskOf(work, report), text);
    work.calibrateMs = performance.now() - startedAt;
  },
};
