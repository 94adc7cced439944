import type { Dispatcher, RunListener } from '../jobs/dispatch/dispatcher.js';
import type { JobQueue } from '../jobs/queue.js';
import { Board } from '../jobs/dispatch/redis/board.js';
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
    new RedisDispatcher({
      board: new Board(url, timeoutMs, log),
      fleet,
      listener,
      workKeys: () => queue.workKeys(),
      alert: (message) => queue.emit('alert', message),
      log,
    });
  return { fleet, createDispatcher };
}
