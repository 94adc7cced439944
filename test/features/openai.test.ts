import { execa } from 'execa';
import OpenAI from 'openai';
import { expect, test } from 'vitest';
import { isAlive } from '../helpers/processes.js';
import { startWebWorld, untilQueue } from '../helpers/web.js';

const messages = [{ role: 'user', content: 'Tell me a story.' }];

async function withQuant(bpw, env = {}) {
  const world = await startWebWorld({ env: { TRY_MAX_TURNS: '100', ...env } });
  await world.quant({ bpw, profile: 'fast' });
  await world.sandbox.result(1);
  const api = await world.as(world.member);
  const client = new OpenAI({ baseURL: `${world.url}/v1`, apiKey: api.token });
  const [{ id: model }] = (await client.models.list()).data;
  const ask = (options) =>
    client.chat.completions.create({ model, messages, max_tokens: 16, temperature: 0, ...options });
  return { ...world, api, client, model, ask, say: async (options) => (await ask(options)).choices[0].message.content };
}

test('the official client streams, samples and stops a GGUF, which is downloaded once', async () => {
  const { hub, client, model, ask, say } = await withQuant('Q8_0');
  expect(await client.models.retrieve(model)).toMatchObject({ id: `${hub.user}/Sample-GGUF:Q8_0` });
  const whole = await ask();
  const text = whole.choices[0].message.content;
  expect(whole).toMatchObject({ choices: [{ finish_reason: 'length' }], usage: { completion_tokens: 16 } });
  const downloads = () => hub.requests.filter(({ method, path }) => method === 'GET' && path.endsWith('.gguf')).length;
  const before = downloads();

  const chunks = [];
  for await (const chunk of await ask({ stream: true, stream_options: { include_usage: true } })) chunks.push(chunk);
  expect(chunks.map((it) => it.choices[0]?.delta.content ?? '').join('')).toBe(text);
  expect(chunks.at(-1).usage).toEqual(whole.usage);

  const stop = text.slice(-6, -2);
  expect((await ask({ stop })).choices).toMatchObject([
    { finish_reason: 'stop', message: { content: text.split(stop)[0] } },
  ]);
  const hot = (seed) => say({ temperature: 2, seed });
  const [one, same, other] = [await hot(1), await hot(1), await hot(2)];
  expect([one === same, one === other]).toEqual([true, false]);
  const instructed = await ask({
    messages: [{ role: 'system', content: 'Be brief, and kind. '.repeat(8) }, ...messages],
  });
  expect(instructed.usage.prompt_tokens).toBeGreaterThan(whole.usage.prompt_tokens);
  expect([before > 0, downloads()]).toEqual([true, before]);
});

test('what cannot be honoured gets a 400 that names it, and the limit on turns holds', async () => {
  const { client, model, ask, url } = await withQuant('Q8_0', { TRY_MAX_TURNS: '1' });
  const picture = [{ role: 'user', content: [{ type: 'image_url', image_url: { url: 'x' } }] }];
  for (const [options, name] of [
    [{ n: 2 }, 'n:'],
    [{ tools: [{ type: 'function', function: { name: 'f' } }] }, 'tools'],
    [{ response_format: { type: 'json_object' } }, 'response_format'],
    [{ presence_penalty: 1, stream: true }, 'presence_penalty'],
    [{ reasoning_effort: 'high' }, 'reasoning_effort'],
    [{ messages: picture }, 'only text'],
    [{ messages: [{ role: 'assistant', content: 'x' }] }, 'messages'],
  ])
    await expect(ask(options)).rejects.toMatchObject({ status: 400, message: expect.stringContaining(name) });
  await expect(ask({ model: `${model}x` })).rejects.toBeInstanceOf(OpenAI.NotFoundError);
  await expect(client.withOptions({ baseURL: `${url}/v1`, apiKey: 'qs_x' }).models.list()).rejects.toBeInstanceOf(
    OpenAI.AuthenticationError,
  );
  await ask({ n: 1, presence_penalty: 0, tools: [], service_tier: 'auto', audio: null, prompt_cache_key: 'a' });
  await expect(ask()).rejects.toBeInstanceOf(OpenAI.RateLimitError);
});

test('an EXL3 quant stays loaded between turns, and gives way to a job', async () => {
  const { dir, sandbox, exllama, quant, say } = await withQuant('4');
  const loaded = async () =>
    (await execa({ reject: false, lines: true })`pgrep -f ${`evaluate_exl3.py ${dir}`}`).stdout;
  await say();
  const pids = await loaded();
  await say();
  expect([pids.length, await loaded()]).toEqual([1, pids]);

  await exllama.behave({ faults: [{ kind: 'hold', bits: 5 }] });
  await quant({ bpw: '5' });
  await exllama.held();
  expect(isAlive(Number(pids[0]))).toBe(false);
  await exllama.release();
  await sandbox.result(2);
  expect(await say()).not.toBe('');
});

test('a client that hangs up takes its waiting turn out of the queue', async () => {
  const { exllama, quant, url, api, client, model } = await withQuant('4');
  await exllama.behave({ faults: [{ kind: 'hold', bits: 5 }] });
  await quant({ bpw: '5' });
  await exllama.held();
  const hangingUp = new AbortController();
  const asked = client.chat.completions.create({ model, messages, stream: true }, { signal: hangingUp.signal });
  await untilQueue(url, api.token, ({ jobs }) => jobs.length === 2);
  hangingUp.abort();
  await expect(asked).rejects.toBeInstanceOf(OpenAI.APIUserAbortError);
  expect((await untilQueue(url, api.token, ({ jobs }) => jobs.length === 1)).jobs).toMatchObject([{ id: 2 }]);
});

test('turns that are sent together, or right after one was stopped, are answered one after another', async () => {
  const { exllama, ask, say } = await withQuant('4');
  await exllama.behave({ faults: [{ kind: 'reply-hold', times: 1 }] });
  for await (const { choices } of await ask({ stream: true })) if (choices[0].delta.content) break;
  const prompts = ['One', 'Two', 'Three'];
  const replies = Promise.all(prompts.map((content) => say({ messages: [{ role: 'user', content }] })));
  await exllama.release();
  expect(await replies).toEqual(prompts.map((it) => `The stand-in at 4.00 bpw was asked: ${it}`));
});
