import assert from 'node:assert';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DEFAULT_FORMAT, FORMAT_NAMES, titleOf } from '../../formats/index.js';
import { formatKlWithError, measuredOf } from '../../formats/measurement.js';
import { builtInText } from '../../hub/download/evaluation-text.js';
import { type Outcome, WITHHELD, orderOf } from '../../pipeline/order.js';
import { Pipeline } from '../../pipeline/pipeline.js';
import { folderOrigin } from '../../preflight/origin.js';
import { preflight } from '../../preflight/preflight.js';
import { folderDestination } from '../../publishing/destinations/folder.js';
import type { Check } from '../../support/check.js';
import { Interruption, textForOperators, toProblem } from '../../support/errors.js';
import { removeTree } from '../../support/files.js';
import { formatBytes, formatDuration, truncate } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { packagePath } from '../../support/package.js';
import type { Settings } from '../../support/settings.js';
import { type Core, createCore } from '../core.js';
import { progressBar } from '../progress-bar.js';
import { stopRequested } from '../signals.js';
import { type SmokeStep, recordingSteps } from './smoke-steps.js';

export const SMOKE = 'Smoke test';
const REQUEST = { bpw: '4', profile: 'fast', prompt: 'What is quantization?' } as const;
const MEASURE_TOKENS = 2048;

/** One format's try at the sample model. */
export interface SmokeRun {
  format: string;
  check: Check;
  steps: SmokeStep[];
}

/** Takes the sample model to each format that is on offer, by the same pre-flight and pipeline as any job, and keeps nothing. */
export async function runSmokeTests(settings: Settings, log: Log): Promise<SmokeRun[]> {
  const dir = await mkdtemp(join(tmpdir(), 'quantsmith-smoke-'));
  try {
    const own = { ...settings, WORKSPACE_DIR: dir, MEASURE_TOKENS };
    const core = createCore(own, log);
    const stop = new AbortController();
    void stopRequested().then(() => stop.abort(new Interruption('cancel')));
    const formats = [];
    for (const format of FORMAT_NAMES) if ((await core.machine.availability(format)).available) formats.push(format);

    const runs: SmokeRun[] = [];
    for (const format of formats.length > 0 ? formats : [DEFAULT_FORMAT]) {
      const steps: SmokeStep[] = [];
      const startedAt = Date.now();
      const verdict = await makeSample(
        format,
        { ...core, engines: recordingSteps(core, steps) },
        own,
        stop.signal,
      ).then(
        (outcome) => judge(outcome, steps, Date.now() - startedAt),
        (error: unknown) => failure('pre-flight', core.redact(toProblem(error).message)),
      );
      const name = runs.length === 0 ? SMOKE : `${SMOKE} (${titleOf(format)})`;
      runs.push({ format, steps, check: { name, ...verdict, detail: `${titleOf(format)} ${verdict.detail}` } });
    }
    return runs;
  } finally {
    await removeTree(dir);
  }
}

async function makeSample(format: string, core: Core, settings: Settings, signal: AbortSignal): Promise<Outcome> {
  const folder = folderDestination(join(settings.WORKSPACE_DIR, 'quants'));
  const destination = (): Promise<typeof folder> => Promise.resolve(folder);
  const origin = (): ReturnType<typeof folderOrigin> => folderOrigin(packagePath('assets/sample-model'));
  const circumstances = { origin, destination, isTrusted: true, advisory: false };
  const { plan } = await preflight({ ...REQUEST, format }, circumstances, { ...core, settings });
  const [variant] = plan.variants;
  if (!variant) throw new Error('The plan has no variant');

  // The built-in text needs no network.
  const pipeline = new Pipeline({
    ...core,
    destination,
    measureSettings: { ...core.measureSettings, text: builtInText },
  });
  const order = orderOf({ ...plan, workKey: format }, variant);
  const bar = progressBar(order, { uploads: false });
  const outcome = await pipeline.run(order, { signal, devices: settings.GPU_DEVICES, emit: bar.show });
  bar.clear();
  await pipeline.close(format, { keep: false });
  return outcome;
}

/** A job goes on when it cannot measure or prompt a variant. A smoke test does not. */
function judge(outcome: Outcome, steps: readonly SmokeStep[], elapsedMs: number): Omit<Check, 'name'> {
  if (outcome.status === 'interrupted') return { status: 'fail', detail: 'stopped before it finished' };
  const failed = steps.find(({ error }) => error !== undefined);
  if (failed?.log) console.error(failed.log.trimEnd().split('\n').slice(-20).join('\n'));
  if (failed) return failure(failed.name, failed.error ?? '');
  if (outcome.status === 'failed')
    return failure(
      outcome.code === WITHHELD ? 'measure' : steps.length > 0 ? 'save' : 'prepare',
      textForOperators(outcome),
    );
  assert(outcome.status === 'published');
  const { result, reply = '' } = outcome;
  const measured = measuredOf(result);
  if (!measured) return failure('measure', 'It gave no figures.');
  if (!reply.trim()) return failure('reply', 'The variant said nothing.');
  const figures = `${formatBytes(result.bytes)}, KL ${formatKlWithError(measured)}, in ${formatDuration(elapsedMs)}`;
  return {
    status: 'ok',
    detail: `made and verified the sample (${figures}), which replied ${JSON.stringify(truncate(reply.trim(), 40))}`,
  };
}

function failure(step: string, why: string): Omit<Check, 'name'> {
  return { status: 'fail', detail: `failed at the step "${step}". ${why}` };
}
