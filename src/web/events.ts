import type { ServerResponse } from 'node:http';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { HttpBindings } from '@hono/node-server';
import { getConnInfo } from '@hono/node-server/conninfo';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Services } from '../operations/services.js';
import { Refusal } from '../support/errors.js';
import { MAX_STREAMS } from './limits.js';
import { type Call, type Route, route } from './route.js';
import { queueOf, queueSchema } from './routes/jobs.js';

interface Reader {
  /** The member, or a stranger's address. */
  key: string;
  isAdmin: boolean;
  response: ServerResponse;
  /** Asks again who the reader is, and throws if they may no longer read. */
  recheck: () => Promise<{ isAdmin: boolean }>;
  sent?: Buffer;
}

/** Progress can come many times a second. */
const UPDATE_MS = 250;
/** Writing to hundreds of sockets in one go would hold up Discord's interactions. */
const READERS_AT_ONCE = 8;
/** A comment this often keeps a proxy from closing the stream. */
const KEEP_ALIVE_MS = 20_000;
const HEADERS = { 'content-type': 'text/event-stream', 'cache-control': 'no-store', 'x-accel-buffering': 'no' };
const RECHECK_MS = { admin: 10_000, other: 60_000 };

/** Each `queue` event is the whole queue, so a reader that was slow or cut off has missed nothing. */
export function eventRoutes(services: Services): Route[] {
  const readers = new Set<Reader>();
  let pending: NodeJS.Timeout | undefined;

  /** The latest event for admins and for the others, each made when it is first needed. */
  const events = new Map<boolean, Buffer>();

  function send(reader: Reader): void {
    const { isAdmin, response, sent } = reader;
    const event = events.get(isAdmin) ?? eventOf(services, isAdmin);
    events.set(isAdmin, event);
    if (!sent?.equals(event) && isReady(response)) response.write((reader.sent = event));
  }

  async function sendToAll(): Promise<void> {
    pending = undefined;
    events.clear();
    for (const [at, reader] of [...readers].entries()) {
      if (at % READERS_AT_ONCE === 0) await yieldToOthers();
      send(reader);
    }
  }

  function update(): void {
    if (readers.size > 0) pending ??= setTimeout(() => void sendToAll(), UPDATE_MS);
  }
  services.queue.on('change', update).on('progress', update);

  function follow(reader: Reader): void {
    const { response } = reader;
    const recheck = (): void =>
      void reader.recheck().then(
        // The reader connects again, and is then told what they may now see.
        ({ isAdmin }) => isAdmin !== reader.isAdmin && response.end(),
        () => response.end(),
      );
    const timers = [
      setInterval(() => isReady(response) && response.write(':\n\n'), KEEP_ALIVE_MS),
      setInterval(recheck, RECHECK_MS[reader.isAdmin ? 'admin' : 'other']),
    ];
    readers.add(reader);
    response.on('drain', update).on('close', () => {
      readers.delete(reader);
      timers.forEach(clearInterval);
    });
    response.writeHead(200, HEADERS);
    events.clear();
    send(reader);
  }

  return [
    route({
      at: 'GET /api/events',
      summary: 'The queue with its progress, as a `queue` event whenever that changes',
      isPublic: true,
      streams: 'always',
      output: queueSchema,
      run(_, call) {
        if (call.http.req.raw.method === 'HEAD') return new Response(null, { headers: HEADERS });
        const reader = readerOf(call);
        const own = [...readers].filter(({ key }) => key === reader.key);
        if (readers.size >= MAX_STREAMS.all || own.length >= MAX_STREAMS.each)
          throw new Refusal('too_many_streams', 'Too many event streams are open.', {
            advice: 'Close one, and try again.',
          });
        if (!reader.response.destroyed) follow(reader);
        return RESPONSE_ALREADY_SENT;
      },
    }),
  ];
}

function eventOf(services: Services, isAdmin: boolean): Buffer {
  return Buffer.from(`event: queue\ndata: ${JSON.stringify(queueSchema.parse(queueOf(services, { isAdmin })))}\n\n`);
}

function isReady(response: ServerResponse): boolean {
  return !response.writableNeedDrain && !response.writableEnded && !response.destroyed;
}

function readerOf({ actor, isStranger, http, identifyAgain }: Call): Reader {
  return {
    key: isStranger ? (getConnInfo(http).remote.address ?? '') : actor.id,
    isAdmin: actor.isAdmin,
    response: (http.env as HttpBindings).outgoing,
    recheck: async () => (await identifyAgain()).actor,
  };
}
