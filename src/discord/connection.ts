import http from 'node:http';
import https from 'node:https';
import { REST, type RESTOptions } from 'discord.js';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { type Proxies, createRouter, proxiesOf, proxyFor } from '../support/proxy.js';
import type { Settings } from '../support/settings.js';

/** Where Discord's REST API is, and the way there. */
export function restOptionsOf(settings: Settings): Pick<RESTOptions, 'api' | 'agent'> {
  const api = settings.DISCORD_API_URL;
  return { api, agent: createRouter(proxiesOf(settings))(new URL(api)) };
}

/** For the subcommands that ask Discord one thing, and report a failure at once. */
export function restWithoutRetries(settings: Settings): REST {
  return new REST({ ...restOptionsOf(settings), retries: 0 });
}

/**
 * Sends this process's WebSockets through the proxy. discord.js opens the gateway with no way to pass an agent, so one is
 * added to the handshake's request.
 */
export function proxyWebSockets(proxies: Proxies): void {
  for (const [protocol, module] of [
    ['http', http],
    ['https', https],
  ] as const) {
    if (proxies[protocol] === undefined) continue;
    const request = module.request as (...args: unknown[]) => http.ClientRequest;
    module.request = (first: unknown, ...rest: unknown[]) => {
      const proxy = isHandshake(first) && proxyFor(new URL(`${protocol}://${first.host}:${first.port}`), proxies);
      return request(proxy ? { ...first, agent: new HttpsProxyAgent(proxy) } : first, ...rest);
    };
  }
}

function isHandshake(options: unknown): options is { host: string; port: number | string } {
  const { headers } = options as { headers?: Partial<Record<string, string>> };
  return headers?.Upgrade === 'websocket';
}
