import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DEFAULT_FORMAT } from '../../formats/index.js';
import { folderDestination } from '../../publishing/destinations/folder.js';
import { orderOf } from '../../pipeline/order.js';
import { Pipeline } from '../../pipeline/pipeline.js';
import { folderOrigin } from '../../preflight/origin.js';
import { preflight } from '../../preflight/preflight.js';
import type { Check } from '../../support/check.js';
import { Interruption } from '../../support/errors.js';
import { removeTree } from '../../support/files.js';
import { formatBytes, formatDuration } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { packagePath } from '../../support/package.js';
import type { Settings } from '../../support/settings.js';
import { createCore } from '../core.js';
import { progressBar } from '../progress-bar.js';
import { stopRequested } from '../signals.js';

export const SMOKE = 'Smoke test';
const REQUEST = { bpw: '4', format: DEFAULT_FORMAT, profile: 'fast' } as const;

/** Takes the sample model to the default format by the same pre-flight and pipeline as any job, and keeps nothing. */
export async function checkSmoke(settings: Settings, log: Log): Promise<Check[]> {
  const dir = await mkdtemp(join(tmpdir(), 'quantsmith-smoke-'));
  try {
    return await quantizeSample({ ...settings, WORKSPACE_DIR: dir }, log);
  } finally {
    await removeTree(dir);
  }
}

async function quantizeSample(settings: Settings, log: Log): Promise<Check[]> {
  const core = createCore(settings, log);
  const folder = folderDestination(join(settings.WORKSPACE_DIR, 'quants'));
  const circumstances = {
    origin: async () => folderOrigin(packagePath('assets/sample-model')),
    destination: () => Promise.resolve(folder),
    allowPrivate: true,
    advisory: false,
  };
  const { plan } = await preflight(REQUEST, circumstances, { ...core, settings });
  const pipeline = new Pipeline({ ...core, destination: circumstances.destination });
  const stop = new AbortController();
  void stopRequested().then(() => stop.abort(new Interruption('cancel')));

  const checks: Check[] = [];
  for (const variant of plan.variants) {
    const { recipe } = variant;
    const startedAt = Date.now();
    const order = orderOf({ ...plan, workKey: 'smoke' }, variant);
    const bar = progressBar(order, { uploads: false });
    const outcome = await pipeline.run(order, { signal: stop.signal, devices: settings.GPU_DEVICES, emit: bar.show });
    bar.clear();
    if (outcome.status === 'published') {
      const figures = `${formatBytes(outcome.result.bytes)} in ${formatDuration(Date.now() - startedAt)}`;
      checks.push({ name: SMOKE, status: 'ok', detail: `made and verified the sample at ${recipe.label}, ${figures}` });
    } else if (outcome.status === 'failed') {
      // The log goes with the temporary folder.
      if (outcome.log) console.error(outcome.log.trimEnd());
      checks.push({ name: SMOKE, status: 'fail', detail: outcome.message });
    } else checks.push({ name: SMOKE, status: 'fail', detail: 'stopped before it finished' });
  }
  await pipeline.close('smoke', { keep: false });
  return checks;
}
