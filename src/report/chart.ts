import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { packagePath } from '../support/package.js';
import type { Chart } from './chart/svg.js';

export type { Chart };

const TIMEOUT_MS = 30_000;

/** Draws quality against size as a PNG, on a thread whose memory goes when it ends. Rejects if there is nothing to draw. */
export async function renderChart(chart: Chart): Promise<Buffer> {
  const worker = new Worker(packagePath('dist/report/chart/worker.js'), { workerData: chart, execArgv: [] });
  try {
    const [png] = (await once(worker, 'message', { signal: AbortSignal.timeout(TIMEOUT_MS) })) as [Uint8Array];
    return Buffer.from(png);
  } finally {
    await worker.terminate();
  }
}
