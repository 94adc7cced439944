import type { Readable } from 'node:stream';
import { request, type Dispatcher } from 'undici';
import { badReply, connectionLost, explainRejection, messageInBody, sanitize } from './errors.js';

export interface HubRequest {
  method?: string;
  headers?: Record<string, string>;
  /** An iterable may reuse a chunk of over 64 KiB, because the next is read only once the socket has taken it. */
  body?: string | Uint8Array | AsyncIterable<Uint8Array>;
  signal?: AbortSignal;
  /** The URL carries its own permission, so the token is not sent. */
  presigned?: boolean;
  /** The server works before it responds, as it does for a commit, so the timeout is longer. */
  slow?: boolean;
}

export interface HubResponse {
  status: number;
  header: (name: string) => string | undefined;
  /** The caller must read or discard this. Leaving the loop early closes the connection. */
  body: AsyncIterable<Buffer>;
  discard(): void;
}

export interface Connection {
  origin: string;
  token: string | undefined;
  userAgent: string;
  stallMs: number;
  dispatcherFor: (url: URL) => Dispatcher;
  onWarning: (text: string) => void;
}

const MAX_REDIRECTS = 5;
const MAX_ERROR_BYTES = 64_000;
const SLOW_FACTOR = 4;

/** Makes one attempt at a request. Redirects are followed here, so that the token goes to the Hub's own origin only. */
export async function sendOnce(connection: Connection, first: URL, options: HubRequest): Promise<HubResponse> {
  let url = first;
  for (let hop = 0; hop <= MAX_REDIRECTS; hop++) {
    const fromHub = url.origin === connection.origin && !options.presigned;
    const token = fromHub ? connection.token : undefined;
    const response = await sendHop(connection, url, token, options);
    const { status, header } = response;
    const warning = fromHub && header('x-hf-warning');
    if (warning) connection.onWarning(sanitize(warning));
    if (status < 300) return response;
    const body = (await readUpTo(response.body, MAX_ERROR_BYTES)).toString();
    const location = header('location');
    if (status >= 400 || location === undefined || options.method === 'PUT' || !URL.canParse(location, url.href)) {
      const message = messageInBody(body) ?? header('x-error-message') ?? '';
      throw explainRejection(status, message, { header, fromHub, hadToken: token !== undefined });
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

async function sendHop(
  connection: Connection,
  url: URL,
  token: string | undefined,
  options: HubRequest,
): Promise<HubResponse> {
  const { method = 'GET', signal } = options;
  const fail = (error: unknown): never => {
    signal?.throwIfAborted();
    throw connectionLost(error);
  };
  signal?.throwIfAborted();
  const { statusCode, headers, body } = await request(url, {
    method: method as Dispatcher.HttpMethod,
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
  // An error while nobody is reading must not go unhandled. A reader still receives it.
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
