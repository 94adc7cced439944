import { join } from 'node:path';
import { Store } from '../../../src/store/store.js';
import { createLog } from '../../../src/support/log.js';
import { startRedis } from '../../sandbox/redis.js';
import { queueJob, untilPublished, withGpuSandbox } from '../gpu-sandbox.js';
import { writeRandomLlama } from '../random-llama.js';
import type { Context, Row, Scenario } from '../scenario.js';

const COUNTS = [1, 2, 4, 8];
const BITRATES = [4, 5];
const VARIANT_MS = 14_000;
const MODEL = { layers: 1, vocabulary: 1024 };
/** The layers, the embedding, the norm and the head. */
const MODULES = MODEL.layers + 3;

/** Throughput: the queue grows with the workers, so that no run is over before they have all started. */
export const workers: Scenario = {
  name: 'workers',
  async run(context) {
    const rows: Row[] = [];
    let alone: number | undefined;
    for (const count of COUNTS) {
      const variants = count * BITRATES.length;
      const seconds = (await measure(count, context)) / 1000;
      const perMinute = (60 * variants) / seconds;
      alone ??= perMinute;
      const speedup = perMinute / alone;
      rows.push({
        work: `${variants} variants of ${VARIANT_MS / 1000} s on ${count} worker${count === 1 ? '' : 's'}`,
        ours: `${seconds.toFixed(1)} s, ${perMinute.toFixed(1)} variants a minute`,
        beside: `${speedup.toFixed(2)}x the rate of one worker`,
        target: count === 8 ? 'at least 7x' : 'none',
        met: count < 8 || speedup >= 7,
      });
    }
    return rows;
  },
};

/** From `/resume` to the end of the last job. */
async function measure(count: number, { dir, note }: Context): Promise<number> {
  const redis = await startRedis(dir);
  const env = { REDIS_URL: redis.url, MEASURE_TOKENS: '0' };
  return withGpuSandbox(join(dir, String(count)), env, async (sandbox, exllama) => {
    const { discord, hub, admin } = sandbox;
    const numbers = Array.from({ length: count }, (_, index) => index + 1);
    await exllama.behave({ moduleMs: VARIANT_MS / MODULES });
    const started = numbers.map((it) => sandbox.run(['worker'], { WORKSPACE_DIR: `workspace/machine-${it}` }));
    await Promise.all(started.map((it) => it.untilPrinted(/is ready/)));
    const bot = await sandbox.startBot();
    await discord.command(admin, 'pause');
    for (const job of numbers) {
      const folder = join(sandbox.dir, `model-${job}`);
      await writeRandomLlama(folder, MODEL);
      await hub.addModel(`bench/Model-${job}`, { dir: folder });
      await queueJob(sandbox, discord.addMember(`member-${job}`), `bench/Model-${job}`, BITRATES.join());
    }

    const startedAt = Date.now();
    await discord.command(admin, 'resume');
    for (const job of numbers) await untilPublished(sandbox, job);
    await bot.stop();

    const log = createLog({ level: 'error', secrets: [] });
    const jobs = (await Store.open(join(sandbox.dir, 'data'), { log, readOnly: true })).recentJobs();
    const totalMs = Math.max(...jobs.map((job) => job.finishedAt ?? NaN)) - startedAt;
    note(`${count} at once: ${totalMs} ms, ${(await exllama.runs()).length} runs of the converter`);
    return totalMs;
  }).finally(() => redis.close());
}
