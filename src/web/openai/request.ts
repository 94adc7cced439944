import { randomInt } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { ChatTurn, Question } from '../../formats/chat/question.js';
import { Refusal } from '../../support/errors.js';

const content = z.union(
  [
    z.string(),
    z
      .array(z.object({ type: z.literal('text'), text: z.string() }))
      .transform((parts) => parts.map(({ text }) => text).join('\n')),
  ],
  'only text is taken',
);
const messageSchema = z.object({
  role: z.enum(['system', 'developer', 'user', 'assistant'], 'only system, user and assistant messages are taken'),
  content,
  tool_calls: only([]),
});
const stopString = z.string().min(1).max(200);

/** For what we cannot honour. Clients send many of these as null or at a neutral value, which is taken. */
function only(...neutral: unknown[]): z.ZodType {
  const taken = [null, ...neutral];
  return z
    .unknown()
    .refine(
      (value) => taken.some((it) => isDeepStrictEqual(it, value)),
      'this server cannot honour it, so leave it out',
    )
    .meta({ enum: taken })
    .optional();
}

export const completionRequestSchema = z
  .object({
    model: z.string().max(300),
    messages: z.array(messageSchema).min(1),
    stream: z.boolean().nullish(),
    stream_options: z.object({ include_usage: z.boolean().nullish() }).nullish(),
    max_tokens: z.int().positive().nullish(),
    max_completion_tokens: z.int().positive().nullish(),
    temperature: z.number().min(0).max(2).nullish(),
    top_p: z.number().min(0).max(1).nullish(),
    top_k: z.int().min(-1).nullish(),
    seed: z.int().nullish(),
    stop: z.union([stopString, z.array(stopString).max(4)]).nullish(),
    ...{ n: only(1), logprobs: only(false), top_logprobs: only(0), logit_bias: only({}), store: only(false) },
    ...{
      frequency_penalty: only(0),
      presence_penalty: only(0),
      response_format: only({ type: 'text' }),
      modalities: only(['text']),
    },
    ...{
      tools: only([]),
      functions: only([]),
      tool_choice: only('none', 'auto'),
      function_call: only('none', 'auto'),
      parallel_tool_calls: only(true, false),
    },
    // These change no reply.
    ...Object.fromEntries(
      ['user', 'metadata', 'safety_identifier', 'service_tier', 'prompt_cache_key', 'prompt_cache_retention'].map(
        (name) => [name, z.unknown().optional()],
      ),
    ),
  })
  .catchall(only());
export type CompletionRequest = z.infer<typeof completionRequestSchema>;

export function questionIn(request: CompletionRequest): Question {
  const { temperature, top_p: topP, top_k: topK, seed, stop } = request;
  const isGreedy = temperature === 0 || topP === 0;
  const sampling = {
    temperature: temperature ?? 1,
    topP: topP ?? 1,
    topK: topK && topK > 0 ? topK : undefined,
    seed: seed ?? randomInt(2 ** 31),
  };
  return {
    ...conversationIn(request.messages),
    keepsAllTurns: true,
    maxTokens: request.max_completion_tokens ?? request.max_tokens ?? Number.MAX_SAFE_INTEGER,
    sampling: isGreedy ? undefined : sampling,
    stop: [stop ?? []].flat(),
  };
}

/** Chat templates want the two sides to take turns, so neighbouring messages of one side are joined. */
function conversationIn(messages: CompletionRequest['messages']): Pick<Question, 'system' | 'earlier' | 'prompt'> {
  const joined: { role: string; content: string }[] = [];
  for (const message of messages) {
    const [role, last] = [message.role === 'developer' ? 'system' : message.role, joined.at(-1)];
    if (last?.role === role) last.content += `\n\n${message.content}`;
    else joined.push({ role, content: message.content });
  }
  const system = joined[0]?.role === 'system' ? joined.shift()?.content : undefined;
  const prompt = joined.at(-1)?.content;
  if (
    prompt === undefined ||
    joined.length % 2 === 0 ||
    joined.some(({ role }, at) => role !== (at % 2 ? 'assistant' : 'user'))
  )
    throw new Refusal(
      'invalid_request',
      "messages: system messages must come first, and the rest must begin and end with the user's.",
    );

  const earlier = joined.flatMap(({ content: reply }, at): ChatTurn[] =>
    at % 2 ? [{ prompt: joined[at - 1]?.content ?? '', reply }] : [],
  );
  return { system, earlier, prompt };
}
