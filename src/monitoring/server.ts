import { once } from 'node:events';
import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { JobQueue } from '../jobs/queue.js';
import { Refusal, hasCode, messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { createMetrics } from './metrics.js';

export type WebListener = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

interface MonitoringParts {
  host: string;
  port: number;
  queue: JobQueue;
  isConnected: () => boolean;
  /** Answers every other path. */
  web?: WebListener;
  log: Log;
}

interface HttpResponse {
  status: number;
  type?: string;
  body: string;
}

const OWN_PATH = /^\/(healthz|metrics)(\?|$)/;

/** Serves `/healthz` and `/metrics`. Neither names a member, a model or a setting. */
export async function startMonitoring(parts: MonitoringParts): Promise<{ port: number; close: () => void }> {
  const { host, port, queue, isConnected, web, log } = parts;
  const metrics = createMetrics(queue);

  async function answer({ method, url = '' }: IncomingMessage): Promise<HttpResponse> {
    const [path] = url.split('?');
    if (!OWN_PATH.test(url)) return { status: 404, body: 'Try /healthz or /metrics.\n' };
    if (method !== 'GET' && method !== 'HEAD') return { status: 405, body: 'Use GET.\n' };
    if (path === '/metrics') return { status: 200, type: metrics.contentType, body: await metrics.metrics() };
    // A paused queue is healthy: a restart would not fix it.
    const health = { ok: isConnected(), paused: queue.state.pause !== null };
    return { status: health.ok ? 200 : 503, type: 'application/json', body: JSON.stringify(health) };
  }

  const server = createServer((request, response) => {
    if (web && !OWN_PATH.test(request.url ?? '')) return void web(request, response);
    answer(request).then(
      ({ status, type = 'text/plain', body }) =>
        response.writeHead(status, { 'content-type': type, allow: 'GET, HEAD' }).end(body),
      (error: unknown) => {
        log.warn('Could not answer a monitoring request', { error });
        response.writeHead(500).end();
      },
    );
  });
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    throw cannotListen(parts, cause);
  });
  server.on('error', (error) => log.warn('The monitoring port failed', { error }));
  const bound = (server.address() as AddressInfo).port;
  log.info(`Serving ${web ? 'the page, the API, ' : ''}/healthz and /metrics on ${host}, port ${bound}.`);
  return { port: bound, close: () => server.close().closeAllConnections() };
}

function cannotListen({ host, port }: MonitoringParts, cause: unknown): Refusal {
  const [code, message] = hasCode(cause, 'EADDRINUSE')
    ? ['port_taken', `Port ${port} on ${host} is taken. Stop what is using it, or set another HTTP_PORT.`]
    : ['cannot_listen', `Cannot listen on ${host}, port ${port} (${messageOf(cause)}). Check HTTP_HOST and HTTP_PORT.`];
  return new Refusal(code, message, { cause });
}
