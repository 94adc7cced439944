import { once } from 'node:events';
import { titleOf } from '../../formats/index.js';
import { Connection } from '../../jobs/dispatch/redis/connection.js';
import type { Heartbeat } from '../../jobs/dispatch/redis/messages.js';
import type { Check } from '../../support/check.js';
import { messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { packageVersion } from '../../support/package.js';
import { redact } from '../../support/redact.js';

export async function checkRedis(url: string, timeoutMs: number, log: Log): Promise<Check[]> {
  const name = 'Redis';
  const connection = new Connection(url, timeoutMs, log, { maxRetriesPerRequest: 0 });
  try {
    await once(connection.client, 'ready');
    const { workers } = await connection.readHeartbeats();
    return [{ name, status: 'ok', detail: new URL(url).host }, checkWorkers(workers)];
  } catch (error) {
    const fix = 'Check that it runs and takes writes, and the address and password in REDIS_URL.';
    return [{ name, status: 'fail', detail: `cannot be used (${redact(messageOf(error))})`, fix }];
  } finally {
    connection.close();
  }
}

function checkWorkers(workers: Heartbeat[]): Check {
  const name = 'Workers';
  if (workers.length === 0) return { name, status: 'warn', detail: 'none is up', fix: 'Start one: quantsmith worker' };
  const detail = workers
    .map((it) => `${it.name} makes ${it.engines.map(({ format }) => titleOf(format)).join(', ') || 'nothing'}`)
    .join('; ');
  const odd = workers.find((it) => it.quantsmith !== packageVersion());
  if (!odd) return { name, status: 'ok', detail };
  const fix = `${odd.name} runs Quantsmith ${odd.quantsmith}, and this is ${packageVersion()}. Use one version everywhere.`;
  return { name, status: 'warn', detail, fix };
}
