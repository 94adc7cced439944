import type { Readable } from 'node:stream';
import { request, type Dispatcher } from 'undici';
import { badReply, connectionLost, explainRejection } from './errors.js';

export interface HubRequest {
  method?: 'GET' | 'POST' | 'PUT';
  headers?: Record<string, string>;
  /** An iterable's next chunk is asked for only once the socket has taken the last, if that was over 64 KiB. */
  body?: string | Uint8Array | AsyncIterable<Uint8Array>;
  signal?: AbortSignal;
  /** The link carries its own permission, so the token stays home. */
  signed?: boolean;
  /** The server works before it answers, as for a commit, so silence is borne for longer. */
  slow?: boolean;
}

export interface Answer {
  status: number;
  header: (name: string) => string | undefined;
  /** Read it or discard it. Leaving the loop early closes the connection. */
  body: AsyncIterable<Buffer>;
  discard(): void;
}

export interface Connection {
  origin: string;
  token: string | undefined;
  userAgent: string;
  stallMs: number;
  dispatcherFor: (url: URL) => Dispatcher;
}

const MAX_REDIRECTS = 5;
const MAX_ERROR_BYTES = 64_000;
const SLOW_FACTOR = 4;

/** One attempt at a request. Redirects are followed here, so that the token goes to the Hub's own origin only. */
export async function sendOnce(connection: Connection, first: URL, options: HubRequest): Promise<Answer> {
  let url = first;
  for (let hop = 0; hop <= MAX_REDIRECTS; hop++) {
    const fromHub = url.origin === connection.origin && !options.signed;
    const token = fromHub ? connection.token : undefined;
    const answer = await exchange(connection, url, token, options);
    const { status, header } = answer;
    if (status < 300) return answer;
    const body = (await readUpTo(answer.body, MAX_ERROR_BYTES)).toString();
    const location = header('location');
    if (status >= 400 || location === undefined || options.method === 'PUT' || !URL.canParse(location, url.href)) {
      throw explainRejection({ status, header, body, fromHub, hadToken: token !== undefined });
    }
    url = new URL(location, url);
  }
  throw badReply('us round in a circle of redirects');
}

/** Reads at most `length` bytes, after dropping the first `skip`. */
export async function readUpTo(body: AsyncIterable<Buffer>, length: number, skip = 0): Promise<Buffer> {
  const kept: Buffer[] = [];
  let seen = 0;
  for await (const chunk of body) {
    if (seen + chunk.length > skip) kept.push(chunk.subarray(Math.max(0, skip - seen), skip + length - seen));
    seen += chunk.length;
    // A body of just the right size is read to its end, which keeps the connection for the next request.
    if (seen > skip + length) break;
  }
  return Buffer.concat(kept);
}

async function exchange(
  connection: Connection,
  url: URL,
  token: string | undefined,
  options: HubRequest,
): Promise<Answer> {
  const { method = 'GET', signal } = options;
  const fail = (error: unknown): never => {
    signal?.throwIfAborted();
    throw connectionLost(error);
  };
  signal?.throwIfAborted();
  const { statusCode, headers, body } = await request(url, {
    method,
    // undici documents async iterables, but its types leave them out.
    body: options.body as Readable | undefined,
    signal,
    headers: {
      ...options.headers,
      'user-agent': connection.userAgent,
      'accept-encoding': 'identity',
      ...(token !== undefined && { authorization: `Bearer ${token}` }),
    },
    dispatcher: connection.dispatcherFor(url),
    // Both timers restart whenever bytes move, so they catch a stall and never a long transfer.
    headersTimeout: connection.stallMs * (options.slow ? SLOW_FACTOR : 1),
    bodyTimeout: connection.stallMs,
    highWaterMark: 1 << 20,
  }).catch(fail);
  // An error that comes before or after the reading must not go unhandled; the reader still gets its own.
  body.on('error', () => undefined);
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      yield* body as AsyncIterable<Buffer>;
    } catch (error) {
      // A failed stream drops what it had buffered, yet those bytes are good and a resume can start after them.
      if (body.readableLength > 0) yield body.read() as Buffer;
      fail(error);
    }
  }
  return {
    status: statusCode,
    header: (name) => headers[name]?.toString(),
    body: chunks(),
    discard: () => void body.destroy(),
  };
}
