import { getRequestListener } from '@hono/node-server';
import { getConnInfo } from '@hono/node-server/conninfo';
import { serveStatic } from '@hono/node-server/serve-static';
import { type Context, Hono } from 'hono';
import { getCookie } from 'hono/cookie';
import { secureHeaders } from 'hono/secure-headers';
import { z } from 'zod';
import type { Services } from '../operations/services.js';
import { Refusal } from '../support/errors.js';
import { packagePath } from '../support/package.js';
import { answerTo } from './errors.js';
import { eventRoutes } from './events.js';
import type { Caller, Gate } from './gate.js';
import { ownSiteOnly } from './guards.js';
import { RequestLimiter } from './limits.js';
import { OPENAI_ROUTES } from './openai/routes.js';
import { describeApi } from './openapi.js';
import { Remembered } from './remembered.js';
import { type Route, inputOf, partsOfRoute, route } from './route.js';
import { ADMIN_ROUTES } from './routes/admin.js';
import { JOB_ROUTES } from './routes/jobs.js';
import { MEMBER_ROUTES } from './routes/members.js';
import { QUANT_ROUTES } from './routes/quants.js';
import { SESSION_COOKIE, followSignInLink } from './session.js';

const STRANGER: Caller = { actor: { id: 'stranger', isAdmin: false, roleIds: [] }, name: '' };
const STRANGERS_CACHE = { entries: 200, maxAgeMs: 30_000 };
const OWN = ["'self'"];

/** The page, the API and OpenAI's protocol. Every rule on who may do what is an operation's. */
export function createWeb(services: Services, gate: Gate): ReturnType<typeof getRequestListener> {
  const { WEB_URL, WEB_PUBLIC } = services.settings;
  const [app, limiter, forStrangers] = [
    new Hono(),
    new RequestLimiter(),
    new Remembered<unknown>(STRANGERS_CACHE.entries),
  ];
  const addressOf = (http: Context): string => getConnInfo(http).remote.address ?? '';

  const refuse = (error: unknown, http: Context, { actor } = STRANGER): Response => {
    const { status, body } = answerTo(error, services, actor);
    // OpenAI's clients would send the same request twice more.
    const headers = { 'x-should-retry': 'false', ...(status === 401 && { 'www-authenticate': 'Bearer' }) };
    return http.json(body, status, headers);
  };

  async function callerOf(http: Context): Promise<Caller | undefined> {
    const header = http.req.header('authorization');
    const token = header?.replace(/^bearer\s+/i, '');
    const shown = { token, session: getCookie(http, SESSION_COOKIE), isReading: http.req.method === 'GET' };
    const caller = await gate.identify(shown).catch((error: unknown) => {
      limiter.spend(addressOf(http));
      throw error;
    });
    if (!gate.isPersonal) limiter.spend(caller?.actor.id ?? addressOf(http));
    return caller;
  }

  async function admitted(route: Route, http: Context): Promise<Caller | undefined> {
    const caller = await callerOf(http);
    if (caller ?? (route.isPublic && WEB_PUBLIC)) return caller;
    throw new Refusal('unauthorized', 'You are not signed in.', { advice: 'Use /web or /token in Discord.' });
  }

  async function serve(route: Route, http: Context): Promise<Response> {
    const caller = await admitted(route, http);
    const identifyAgain = async (): Promise<Caller> => (await admitted(route, http)) ?? STRANGER;
    try {
      const input = await inputOf(route, http);
      const run = async (): Promise<unknown> =>
        await route.run(input, { ...(caller ?? STRANGER), services, gate, http, isStranger: !caller, identifyAgain });
      const result = await (route.isCostly && !caller
        ? forStrangers.get(route.at + JSON.stringify(input), STRANGERS_CACHE.maxAgeMs, run)
        : run());
      if (result instanceof Response) return result;
      return http.json(route.output.parse(result) as object, route.status ?? 200, { 'cache-control': 'no-store' });
    } catch (error) {
      return refuse(error, http, caller);
    }
  }

  const description = route({
    at: 'GET /api/openapi.json',
    summary: 'This description',
    isPublic: true,
    output: z.record(z.string(), z.unknown()),
    run: () => (described ??= describeApi(routes, WEB_URL)),
  });
  const routes: Route[] = [
    ...JOB_ROUTES,
    ...QUANT_ROUTES,
    ...MEMBER_ROUTES,
    ...ADMIN_ROUTES,
    ...OPENAI_ROUTES,
    ...eventRoutes(services),
    description,
  ];
  let described: Record<string, unknown> | undefined;

  app.use(
    secureHeaders({
      contentSecurityPolicy: {
        defaultSrc: OWN,
        imgSrc: [...OWN, 'data:'],
        baseUri: ["'none'"],
        frameAncestors: ["'none'"],
        formAction: OWN,
      },
      // Whether a whole domain is to be HTTPS only is for whoever runs the proxy to say.
      strictTransportSecurity: false,
    }),
    ownSiteOnly(WEB_URL === undefined || gate.isPersonal ? undefined : new URL(WEB_URL)),
  );
  for (const it of routes) app.on(partsOfRoute(it).method, partsOfRoute(it).path, (http) => serve(it, http));
  app.get('/sign-in', (http) => {
    limiter.spend(addressOf(http));
    return followSignInLink(services, http);
  });
  app.get('*', serveStatic({ root: packagePath('dist/page') }));
  app.notFound((http) =>
    refuse(new Refusal('not_found', 'There is no such route. /api/openapi.json lists them.'), http),
  );
  app.onError((error, http) => refuse(error, http));

  // The Hub's client and discord.js rely on Node's own Request and Response.
  return getRequestListener(app.fetch, { overrideGlobalObjects: false });
}
