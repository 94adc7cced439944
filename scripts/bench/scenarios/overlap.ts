import { join } from 'node:path';
import { variantsOf } from '../../../src/store/job.js';
import { Store } from '../../../src/store/store.js';
import { sum } from '../../../src/support/format.js';
import { createLog } from '../../../src/support/log.js';
import type { LocalHub } from '../../sandbox/hub/index.js';
import type { LoggedRequest } from '../../sandbox/hub/journal.js';
import { queueJob, untilPublished, withGpuSandbox } from '../gpu-sandbox.js';
import { writeRandomLlama } from '../random-llama.js';
import type { Context, Scenario } from '../scenario.js';

const JOBS = [1, 2, 3];
const BPW = '3.5,3.75,4';
const VARIANT_MS = 4000;
/** Sized so that a variant weighs about as much as its source, and one throttle serves both ways. */
const MODEL = { layers: 4, vocabulary: 18_432 };
/** The layers, the embedding, the norm and the head. */
const MODULES = MODEL.layers + 3;

export const overlap: Scenario = {
  name: 'overlap',
  async run(context) {
    const ours = await measure(true, context);
    const inTurn = await measure(false, context);
    const ratio = ours.totalMs / ours.limitMs;
    return [
      {
        work: '3 jobs x 3 variants, each transfer half a variant',
        ours: `${seconds(ours.totalMs)}, ${ratio.toFixed(3)}x the limit`,
        beside: `the limit: ${seconds(ours.limitMs)}; in turn: ${seconds(inTurn.totalMs)}`,
        target: 'within 1.05x',
        met: ratio <= 1.05,
      },
    ];
  },
};

function measure(overlapping: boolean, { dir, note }: Context): Promise<{ totalMs: number; limitMs: number }> {
  // The stand-in measures in no time, so that stage would add only the start of a process to both sides.
  const env = { OVERLAP_STAGES: String(overlapping), MEASURE_TOKENS: '0' };
  return withGpuSandbox(join(dir, String(overlapping)), env, async (sandbox, exllama) => {
    const { discord, hub, admin } = sandbox;
    await exllama.behave({ moduleMs: VARIANT_MS / MODULES });
    const bot = await sandbox.startBot();
    await discord.command(admin, 'pause');
    let sourceBytes = 0;
    for (const job of JOBS) {
      const folder = join(sandbox.dir, `model-${job}`);
      sourceBytes = await writeRandomLlama(folder, MODEL);
      await hub.addModel(`bench/Model-${job}`, { dir: folder });
      await queueJob(sandbox, discord.addMember(`member-${job}`), `bench/Model-${job}`, BPW);
    }
    hub.settings.totalBytesPerSecond = sourceBytes / (VARIANT_MS / 2000);
    hub.requests.length = 0;
    const spans = timeRequests(hub);

    const startedAt = Date.now();
    await discord.command(admin, 'resume');
    for (const job of JOBS) await untilPublished(sandbox, job);
    await bot.stop();

    const log = createLog({ level: 'error', secrets: [] });
    const jobs = (await Store.open(join(sandbox.dir, 'data'), { log, readOnly: true })).recentJobs();
    const totalMs = Math.max(...jobs.map((job) => job.finishedAt ?? NaN)) - startedAt;
    const engineMs = sum(jobs.flatMap(variantsOf).map((variant) => variant.quantizeMs ?? NaN));
    const weights = hub.requests.filter(({ host }) => host === 'storage');
    const durationOf = (requests: LoggedRequest[]): number => {
      const times = requests.flatMap((request) => spans.get(request) ?? []);
      return Math.max(...times.map(({ at, ms }) => at + ms)) - Math.min(...times.map(({ at }) => at));
    };
    // A source comes down in ranges. A variant is small enough to go up in one request.
    const gets = weights.filter(({ method }) => method === 'GET');
    const firstSource = gets.filter((_, index) => sum(gets.slice(0, index).map(({ bytes }) => bytes)) < sourceBytes);
    const downloadMs = durationOf(firstSource);
    const uploadMs = durationOf(
      weights.filter(({ method, bytes }) => method === 'PUT' && bytes > sourceBytes / 2).slice(-1),
    );
    const parts = `first download ${seconds(downloadMs)}, engine ${seconds(engineMs)}, last upload ${seconds(uploadMs)}`;
    note(`${overlapping ? 'overlapped' : 'in turn'}: ${seconds(totalMs)}; ${parts}`);
    return { totalMs, limitMs: downloadMs + engineMs + uploadMs };
  });
}

/** From each request's arrival to the last of its bytes. */
function timeRequests(hub: LocalHub): Map<LoggedRequest, { at: number; bytes: number; ms: number }> {
  const spans = new Map<LoggedRequest, { at: number; bytes: number; ms: number }>();
  hub.events.on('change', () => {
    const now = performance.now();
    for (const request of hub.requests) {
      const { at = now, bytes } = spans.get(request) ?? {};
      if (bytes !== request.bytes) spans.set(request, { at, bytes: request.bytes, ms: now - at });
    }
  });
  return spans;
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(2)} s`;
}
