import { request } from 'undici';
import { apiToken, webSettings } from '../../scripts/sandbox/web.js';
import { eventsIn } from '../../src/support/event-stream.js';
import { startWorld } from './world.js';

/** A running bot with its page turned on. `as` gives a member's client of the API. */
export async function startWebWorld({ env = {}, ...options } = {}) {
  const web = await webSettings();
  const world = await startWorld({ ...options, env: { ...web, ...env } });
  const bot = await world.sandbox.startBot();
  const as = async (member) => {
    const token = await apiToken(world.sandbox, member);
    return Object.assign(clientOf(web.WEB_URL, { authorization: `Bearer ${token}` }), { token });
  };
  return { ...world, bot, url: web.WEB_URL, as, stranger: clientOf(web.WEB_URL) };
}

/** Takes a route such as `GET /api/queue`. Unlike fetch, it sends any header as it is given. */
export function clientOf(url, always = {}) {
  return async (route, body, headers = {}) => {
    const [method, path] = route.split(' ');
    const answer = await request(url + path, {
      method,
      headers: { 'content-type': 'application/json', ...always, ...headers },
      body: body?.constructor === Object ? JSON.stringify(body) : body,
    });
    const text = await answer.body.text();
    const json = /json/.test(answer.headers['content-type']) ? JSON.parse(text) : undefined;
    return { status: answer.statusCode, headers: answer.headers, text, json, code: json?.error?.code };
  };
}

/** The queue, each time that it changes. */
export async function* queuesOf(url, token) {
  const response = await fetch(`${url}/api/events`, { headers: token ? { authorization: `Bearer ${token}` } : {} });
  for await (const data of eventsIn(response)) yield JSON.parse(data);
}

export async function untilQueue(url, token, holds) {
  for await (const queue of queuesOf(url, token)) if (holds(queue)) return queue;
  throw new Error('The stream ended first.');
}

/** `quantsmith ui` with no setting of Discord's and no token for the Hub. */
export async function startUi({ sandbox }) {
  const { HTTP_PORT: port, WEB_URL: url } = await webSettings();
  const unset = { BOT_TOKEN: undefined, GUILD_ID: undefined, HF_TOKEN: undefined, ADMIN_IDS: undefined };
  const ui = sandbox.run(['ui', '--port', port], unset);
  await ui.untilPrinted(/Quantsmith is at/);
  return { ui, url };
}
