import { isIP } from 'node:net';
import type { MiddlewareHandler } from 'hono';
import { Refusal } from '../support/errors.js';

/**
 * Refuses what another site has a browser send. A name that someone has pointed at this machine is not ours, but an
 * address is, as a proxy may pass that on and no site can pose as one.
 */
export function ownSiteOnly(publicUrl: URL | undefined): MiddlewareHandler {
  return async ({ req }, next) => {
    const { hostname, host, pathname } = new URL(req.url);
    if (hostname !== publicUrl?.hostname && hostname !== 'localhost' && isIP(hostname.replace(/^\[|]$/g, '')) === 0)
      throw new Refusal('wrong_host', 'This server does not go by that name.', {
        advice: 'Use the address that it gave you.',
      });

    const [origin, site = 'none'] = [req.header('origin'), req.header('sec-fetch-site')];
    const isOwnOrigin = origin === undefined || origin === publicUrl?.origin || origin === `http://${host}`;
    // Any site may link to the page, which holds no data itself.
    const isLink = req.method === 'GET' && !/^\/(api|v1)\//.test(pathname);
    if (!isOwnOrigin || (!isLink && site !== 'none' && site !== 'same-origin'))
      throw new Refusal('cross_site', 'Requests from other sites are not taken.');
    await next();
  };
}
