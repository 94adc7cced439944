// The page's readers. They are a process of their own, or reading their streams would hold up the local Discord.
import { getOneMessage, sendMessage } from 'execa';
import { Agent, type Dispatcher } from 'undici';
import { z } from 'zod';
import { paced, pick } from '../pacing.js';

const requestSchema = z.object({
  url: z.string(),
  /** Each opens a stream. */
  tokens: z.array(z.string()),
  /** What is read, in this order. */
  paths: z.array(z.string()),
  perSecond: z.number(),
});
export type ReadersRequest = z.infer<typeof requestSchema>;

const { url, tokens, paths, perSecond } = requestSchema.parse(await getOneMessage());
const agent = new Agent();

async function ask(index: number, path: string): Promise<Dispatcher.ResponseData['body']> {
  const headers = { authorization: `Bearer ${pick(tokens, index)}` };
  const { statusCode, body } = await agent.request({ origin: url, path: `/api/${path}`, method: 'GET', headers });
  if (statusCode !== 200) throw new Error(`${path} failed: ${await body.text()}`);
  return body;
}

async function read(index: number): Promise<number> {
  const startedAt = performance.now();
  await (await ask(index, paths[index] ?? '')).text();
  return performance.now() - startedAt;
}

let eventBytes = 0;
for (const index of tokens.keys())
  (await ask(index, 'events')).on('data', ({ length }: Buffer) => (eventBytes += length)).on('error', () => undefined);
await sendMessage('open');
await getOneMessage();
const readMs = await paced(perSecond, read);
await sendMessage({ readMs, eventBytes });
await agent.destroy();
