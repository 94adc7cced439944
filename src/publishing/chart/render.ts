import { packagePath } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import type { Chart } from './svg.js';
import type { ChartFunctions } from './thread.js';

export type { Chart };

/** Draws quality against size as a PNG. The function rejects if there is nothing to draw. */
export function chartRenderer(): (chart: Chart) => Promise<Buffer> {
  const thread = new Thread<ChartFunctions>(packagePath('dist/publishing/chart/thread.js'));
  return async (chart) => Buffer.from(await thread.run('draw', chart));
}
