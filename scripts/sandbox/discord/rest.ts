import { createHash } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { decodeBody } from './body.js';
import { ApiError, apiError, RateLimited } from './errors.js';
import { errorFor, Faults } from './faults.js';
import type { BodyCheck } from './openapi.js';
import { Quota } from './quota.js';
import type { Call, Routes } from './routes/route.js';
import type { World } from './world.js';

const PREFIX = '/api/v10';

interface Route {
  method: string;
  template: string;
  pattern: RegExp;
  handle: Routes[string];
}

/** Takes a request through faults, authorization, rate limits and validation to its route, and records the outcome. */
export class Rest {
  readonly faults = new Faults();
  private readonly routes: Route[];
  private readonly globalQuota: Quota;
  private readonly bucketQuota: Quota;

  constructor(
    private readonly world: World,
    routes: Routes,
    bucketWindowMs: number,
    private readonly checkBody?: BodyCheck,
  ) {
    this.routes = Object.entries(routes).map(([key, handle]) => {
      const [method = '', template = ''] = key.split(' ');
      const pattern = new RegExp(`^${PREFIX}${template.replace(/\{(\w+)}/g, '(?<$1>[^/]+)')}$`);
      return { method, template, pattern, handle };
    });
    this.globalQuota = new Quota(world.clock, 50, 1000);
    this.bucketQuota = new Quota(world.clock, 5, bucketWindowMs);
  }

  async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const bytes = await buffer(request).catch(() => undefined);
    if (!bytes) return; // The bot died in mid-request.
    const { method = 'GET' } = request;
    const url = new URL(`http://127.0.0.1${request.url?.replaceAll('%40', '@') ?? ''}`);
    const path = url.pathname.replace(PREFIX, '');
    const fault = this.world.outage ? { path: /./, status: 503 } : this.faults.take(method, path);

    let json: object | undefined;
    try {
      if (fault) this.excuse(path);
      if (fault && !fault.afterApplying) throw errorFor(fault);
      json = await this.apply(request, url, bytes, response);
      if (fault) throw errorFor(fault);
      response.statusCode = json ? (method === 'POST' && path.endsWith('/threads') ? 201 : 200) : 204;
    } catch (thrown) {
      const error = thrown instanceof ApiError ? thrown : new ApiError(500, 0, 'The sandbox failed', String(thrown));
      if (error.violation !== undefined) this.world.violate(`${method} ${path}: ${error.code} ${error.message}`);
      json = describe(error, response);
    }
    if (json) response.setHeader('Content-Type', 'application/json');
    response.end(json && JSON.stringify(json));
    this.world.requests.push({ method, path, status: response.statusCode });
    this.world.changed();
  }

  private async apply(
    { method, headers }: IncomingMessage,
    url: URL,
    bytes: Buffer,
    response: ServerResponse,
  ): Promise<object | undefined> {
    const route = this.routes.find((candidate) => candidate.method === method && candidate.pattern.test(url.pathname));
    if (!route) throw apiError('unknownRoute', 'the sandbox has no such route');
    const params = route.pattern.exec(url.pathname)?.groups;
    const param: Call['param'] = (name) => params?.[name] ?? '';

    if (!param('interaction_token') && !param('webhook_token')) {
      if (this.world.tokenRevoked || headers.authorization !== `Bot ${this.world.token}`)
        throw apiError('unauthorized');
      const { allowed, resetAfterSeconds } = this.globalQuota.take();
      if (!allowed) throw new RateLimited(resetAfterSeconds, 'global');
    }
    const resource = param('channel_id') || param('guild_id') || param('webhook_token');
    if (resource) this.limit(route, resource, response);

    const { body, files } = await decodeBody(bytes, headers['content-type']);
    this.checkBody?.(route.method, route.template, body);
    return route.handle({ param, query: url.searchParams, body, files });
  }

  private limit({ method, template }: Route, resource: string, response: ServerResponse): void {
    const bucket = createHash('sha1').update(`${method} ${template}`).digest('hex');
    const { allowed, remaining, resetAfterSeconds } = this.bucketQuota.take(`${bucket} ${resource}`);
    response.setHeader('X-RateLimit-Bucket', bucket);
    response.setHeader('X-RateLimit-Limit', this.bucketQuota.limit);
    response.setHeader('X-RateLimit-Remaining', remaining);
    response.setHeader('X-RateLimit-Reset', (this.world.clock.now() / 1000 + resetAfterSeconds).toFixed(3));
    response.setHeader('X-RateLimit-Reset-After', resetAfterSeconds.toFixed(3));
    if (!allowed) throw new RateLimited(resetAfterSeconds, 'user');
  }

  private excuse(path: string): void {
    const exchange = this.world.exchanges.get(path.split('/')[3] ?? '');
    if (exchange) exchange.disturbed = true;
  }
}

/** Sets an error's status and headers, and returns its body. */
function describe(error: ApiError, response: ServerResponse): object {
  response.statusCode = error.status;
  const { message, code } = error;
  if (!(error instanceof RateLimited)) return { message, code };
  const global = error.scope === 'global';
  response.setHeader('Retry-After', error.retryAfterSeconds);
  response.setHeader('X-RateLimit-Scope', error.scope);
  if (global) response.setHeader('X-RateLimit-Global', 'true');
  return { message, code: code || undefined, retry_after: error.retryAfterSeconds, global };
}
