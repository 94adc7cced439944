import { join } from 'node:path';
import { Failure, explanationOf } from '../../support/errors.js';
import { openWarningList } from '../warning-list.js';
import { type Stage, isVerified, taskOf } from './stage.js';

export const quantize: Stage = {
  name: 'quantize',
  doing: 'quantizing',
  usesEngine: true,
  forfeits: true,
  timeShare: { own: 1, later: 0 },
  isDone: isVerified,
  async run(work, report) {
    const { order, parts, folders, run } = work;
    const engine = parts.engines(order.recipe.format);
    const availability = await engine.availability();
    if (!availability.available)
      throw new Failure('engine_unavailable', availability.summary, { ...explanationOf(availability), next: 'pause' });
    const warnings = await openWarningList(join(folders.root, 'warnings.json'), run);

    report();
    const startedAt = performance.now() - (work.calibrateMs ?? 0);
    await engine.quantize({ ...taskOf(work, report), onWarning: warnings.add }).finally(warnings.saved);
    // Only one whole conversion says how long the next will take.
    const quantizeMs = warnings.resumed || order.sharesWork ? undefined : Math.round(performance.now() - startedAt);
    work.quantized = { engineVersion: availability.version, warnings, quantizeMs };
  },
};
