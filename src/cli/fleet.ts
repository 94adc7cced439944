import type { Dispatcher, RunListener } from '../jobs/dispatch/dispatcher.js';
import type { JobQueue } from '../jobs/queue.js';
import { Connection } from '../jobs/dispatch/redis/connection.js';
import { Fleet } from '../jobs/dispatch/redis/fleet.js';
import { RedisDispatcher } from '../jobs/dispatch/redis/redis-dispatcher.js';
import type { Log } from '../support/log.js';

/** The bot's side of the workers. A file of its own, so that a bot without them never loads BullMQ. */
export function connectFleet(
  { url, timeoutMs }: { url: string; timeoutMs: number },
  queue: JobQueue,
  log: Log,
): { fleet: Fleet; createDispatcher: (listener: RunListener) => Dispatcher } {
  const fleet = new Fleet();
  const createDispatcher = (listener: RunListener): Dispatcher =>
    new RedisDispatcher({ connection: new Connection(url, timeoutMs, log), fleet, queue, listener, log });
  return { fleet, createDispatcher };
}
