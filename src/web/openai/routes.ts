import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { streamSSE } from 'hono/streaming';
import { z } from 'zod';
import { chatWithQuant, listQuantsToChatWith } from '../../operations/chat-with-quant.js';
import type { Findings } from '../../pipeline/findings.js';
import { Refusal } from '../../support/errors.js';
import { answerTo } from '../errors.js';
import { type Call, type Route, route } from '../route.js';
import { type CompletionRequest, completionRequestSchema, questionIn } from './request.js';

const modelSchema = z.object({ id: z.string(), object: z.literal('model'), created: z.int(), owned_by: z.string() });
export const modelsSchema = z.object({ object: z.literal('list'), data: z.array(modelSchema) });

const usageSchema = z.object({ prompt_tokens: z.int(), completion_tokens: z.int(), total_tokens: z.int() });
const completionSchema = z.object({
  ...{ id: z.string(), object: z.literal('chat.completion'), created: z.int(), model: z.string(), usage: usageSchema },
  choices: z.array(
    z.object({
      index: z.int(),
      message: z.object({ role: z.literal('assistant'), content: z.string(), refusal: z.null() }),
      logprobs: z.null(),
      finish_reason: z.enum(['stop', 'length']),
    }),
  ),
});

export const OPENAI_ROUTES: Route[] = [
  route({
    at: 'GET /v1/models',
    summary: "The latest published quants that chat, in OpenAI's protocol",
    output: modelsSchema,
    run: async (_, call) => ({ object: 'list' as const, data: await modelsFor(call) }),
  }),
  route({
    at: 'GET /v1/models/:id{.+}',
    summary: 'One of them',
    input: z.object({ id: z.string() }),
    output: modelSchema,
    async run({ id }, call) {
      const model = (await modelsFor(call)).find((it) => it.id === id);
      if (!model) throw new Refusal('model_not_found', 'No such quant is listed here.');
      return model;
    },
  }),
  route({
    at: 'POST /v1/chat/completions',
    summary: "One turn with a published quant, in OpenAI's protocol. The limits on tries apply",
    input: completionRequestSchema,
    output: completionSchema,
    streams: 'on request',
    run: (request, call) => (request.stream ? streamed(request, call) : whole(request, call)),
  }),
];

async function modelsFor({ services, actor }: Call): Promise<z.infer<typeof modelSchema>[]> {
  return (await listQuantsToChatWith(services, actor)).map(({ id, createdAt }) => ({
    id,
    object: 'model',
    created: Math.floor(Date.parse(createdAt) / 1000),
    owned_by: 'quantsmith',
  }));
}

function ask(
  request: CompletionRequest,
  { services, actor, http }: Call,
  onText: (piece: string) => void,
): Promise<Findings> {
  return chatWithQuant(services, actor, {
    model: request.model,
    question: questionIn(request),
    signal: http.req.raw.signal,
    onText,
  });
}

async function whole(request: CompletionRequest, call: Call): Promise<z.infer<typeof completionSchema>> {
  const findings = await ask(request, call, () => undefined);
  const message = { role: 'assistant', content: findings.reply ?? '', refusal: null } as const;
  const choices = [{ index: 0, message, logprobs: null, finish_reason: finishOf(findings) }];
  return { ...headOf(request), object: 'chat.completion', choices, usage: usageOf(findings) };
}

/** The answer begins with the first piece, so that whatever is refused before that gets its own status. */
async function streamed(request: CompletionRequest, call: Call): Promise<Response> {
  const [pieces, events] = [[] as string[], new EventEmitter()];
  const ended = ask(request, call, (piece) => events.emit('piece', pieces.push(piece)));
  const nextEnding = (): Promise<Findings | undefined> =>
    Promise.race([ended, once(events, 'piece').then(() => undefined)]);
  await nextEnding();

  const head = { ...headOf(request), object: 'chat.completion.chunk' };
  return streamSSE(call.http, async (stream) => {
    const send = (data: object): Promise<void> => stream.writeSSE({ data: JSON.stringify(data) });
    const sendDelta = (delta: object, finish: string | null = null): Promise<void> =>
      send({ ...head, choices: [{ index: 0, delta, logprobs: null, finish_reason: finish }] });
    try {
      await sendDelta({ role: 'assistant', content: '' });
      let findings: Findings | undefined;
      while (pieces.length > 0 || !findings) {
        if (pieces.length > 0) await sendDelta({ content: pieces.shift() });
        else findings = await nextEnding();
      }
      await sendDelta({}, finishOf(findings));
      if (request.stream_options?.include_usage) await send({ ...head, choices: [], usage: usageOf(findings) });
      await stream.writeSSE({ data: '[DONE]' });
    } catch (error) {
      await send(answerTo(error, call.services, call.actor).body);
    }
  });
}

function headOf({ model }: CompletionRequest): { id: string; created: number; model: string } {
  return { id: `chatcmpl-${randomUUID()}`, created: Math.floor(Date.now() / 1000), model };
}

function finishOf({ tokens }: Findings): 'stop' | 'length' {
  return tokens?.isCutShort ? 'length' : 'stop';
}

function usageOf({ tokens }: Findings): z.infer<typeof usageSchema> {
  const { promptTokens = 0, replyTokens = 0 } = tokens ?? {};
  return { prompt_tokens: promptTokens, completion_tokens: replyTokens, total_tokens: promptTokens + replyTokens };
}
