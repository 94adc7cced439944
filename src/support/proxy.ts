import { Agent, ProxyAgent, type Dispatcher } from 'undici';
import type { Settings } from './settings.js';

export interface Proxies {
  http?: string;
  https?: string;
  /** Hosts to reach directly, as in `NO_PROXY`. Each covers its subdomains and may name a port; `*` covers all. */
  except?: string;
}

export function proxiesOf({ HTTP_PROXY, HTTPS_PROXY, NO_PROXY }: Settings): Proxies {
  return { http: HTTP_PROXY, https: HTTPS_PROXY, except: NO_PROXY };
}

/** The proxy through which this URL is reached, if any. */
export function proxyFor(url: URL, { http, https, except = '' }: Proxies): string | undefined {
  const exempt = except.toLowerCase().split(/[\s,]+/);
  if (exempt.some((entry) => entry !== '' && covers(entry, url))) return undefined;
  return url.protocol === 'https:' ? https : http;
}

/**
 * Decides for each URL whether to use a proxy, since a redirect may lead from an exempt host to one that is not.
 * undici's `EnvHttpProxyAgent` prints a warning, and unlike curl and Python does not exempt subdomains.
 */
export function createRouter(proxies: Proxies = {}): (url: URL) => Dispatcher {
  const direct = new Agent();
  const agents = new Map([proxies.http, proxies.https].map((proxy) => [proxy, proxy ? new ProxyAgent(proxy) : direct]));
  return (url) => agents.get(proxyFor(url, proxies)) ?? direct;
}

function covers(entry: string, { hostname, port, protocol }: URL): boolean {
  const domain = entry.replace(/^\*?\./, '');
  const names = [
    hostname,
    hostname.replace(/^\[|\]$/g, ''),
    `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`,
  ];
  return entry === '*' || names.some((name) => name === domain || name.endsWith(`.${domain}`));
}
