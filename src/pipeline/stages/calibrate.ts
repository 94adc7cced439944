import { type Stage, isVerified, taskOf } from './stage.js';

export const calibrate: Stage = {
  name: 'calibrate',
  doing: 'calibrating',
  usesEngine: true,
  isDone: isVerified,
  async run(work, report) {
    const { order, parts, run } = work;
    const engine = parts.engines(order.recipe.format);
    // The quantize stage is the one to pause the queue for an engine that is not there.
    if (!engine.calibrate || order.recipe.calRows === null || !(await engine.availability()).available) return;
    report();
    const text = await parts.calibrationText(run.signal);
    const startedAt = performance.now();
    await engine.calibrate(taskOf(work, report), text);
    work.calibrateMs = performance.now() - startedAt;
  },
};
