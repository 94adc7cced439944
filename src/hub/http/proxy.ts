import { Agent, ProxyAgent, type Dispatcher } from 'undici';

export interface Proxies {
  http?: string;
  https?: string;
  /** Hosts to reach directly, as in `NO_PROXY`. Each covers its subdomains and may name a port; `*` covers all. */
  except?: string;
}

/**
 * Decides for each URL whether to use a proxy, since a redirect may lead from an exempt host to one that is not.
 * undici's `EnvHttpProxyAgent` prints a warning, and unlike curl and Python does not exempt subdomains.
 */
export function createRouter({ http, https, except = '' }: Proxies = {}): (url: URL) => Dispatcher {
  const direct = new Agent();
  const [plain, secure] = [http, https].map((proxy) => (proxy === undefined ? undefined : new ProxyAgent(proxy)));
  const exempt = except
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  return (url) => {
    const proxy = url.protocol === 'https:' ? secure : plain;
    return proxy && !exempt.some((entry) => covers(entry, url)) ? proxy : direct;
  };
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
