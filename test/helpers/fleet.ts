import { Redis } from 'ioredis';
import { expect, onTestFinished, vi } from 'vitest';
import { WAIT_MS } from '../../scripts/sandbox/discord/people.js';
import { startRedis } from '../../scripts/sandbox/redis.js';
import { scratchDir } from './scratch.js';
import { startWorld } from './world.js';

export const until = (check) => vi.waitUntil(check, { interval: 25, timeout: WAIT_MS });

/** A bot with no converter of its own, and workers with no Discord token, all in one workspace. */
export async function startFleet(count, { WORKER_TIMEOUT_MS = '30000', bot = {}, worker: ofWorkers = {} } = {}) {
  const redis = await startRedis(scratchDir());
  const client = new Redis(redis.url).on('error', () => {});
  onTestFinished(() => (client.disconnect(), redis.close()));
  const world = await startWorld({ gpus: 2, env: { REDIS_URL: redis.url, WORKER_TIMEOUT_MS, MEASURE_TOKENS: '0' } });
  const startBot = () => world.sandbox.startBot({ EXLLAMAV3_DIR: undefined, ...bot });
  async function startWorker(env = {}) {
    const worker = world.sandbox.run(['worker'], { BOT_TOKEN: undefined, ...ofWorkers, ...env });
    await worker.untilPrinted(/is ready/);
    return worker;
  }
  const workers = await Promise.all(Array.from({ length: count }, () => startWorker()));
  const done = async (job) => expect((await world.sandbox.result(job)).content).toContain('is done');
  const untilUp = (count) => until(async () => (await world.say(world.admin, 'queue')).split('idle').length > count);
  return { ...world, redis, client, workers, startBot, startWorker, untilUp, done, bot: await startBot() };
}
