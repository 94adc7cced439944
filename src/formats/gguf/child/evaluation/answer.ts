import { runInNewContext } from 'node:vm';
import type { Model } from '../../../../llama/model.js';
import { samplerOf } from '../../../../llama/sampler.js';
import { renderTemplate } from '../../../../model/template/jinja.js';
import { Failure, messageOf } from '../../../../support/errors.js';
import { truncate } from '../../../../support/format.js';
import type { Answer, ChatTurn, Question } from '../../../chat/question.js';

const MIN_TIMED_TOKENS = 4;
const RENDER_TIMEOUT_MS = 2000;
/** Bounds the KV cache, whatever a template adds to the prompt. */
const MAX_CONTEXT = 8192;
const MAX_RENDERED_CHARACTERS = 100_000;

/** Without a chat template, the conversation is treated as text to continue. */
export function answer(model: Model, question: Question, onToken?: (count: number, piece: string) => void): Answer {
  const { earlier, maxTokens, sampling, stop = [] } = question;
  if (!model.isGenerator)
    throw new Failure(
      'not_a_chat_model',
      'This is an embedding model or a reranker, which does not chat. Its card says how to run it.',
    );
  const ids = encodeTurns(model, question);
  if (ids.length === 0) throw new Failure('invalid_prompt', 'The prompt is empty. Write something to answer.');
  const context = Math.min(MAX_CONTEXT, model.maxContext);
  if (earlier.length > 0 && !question.keepsAllTurns && ids.length + Math.min(maxTokens, context / 2) > context)
    return answer(model, { ...question, earlier: earlier.slice(1) }, onToken);
  if (ids.length >= context) {
    const message = `The prompt takes ${ids.length} tokens, and ${context} must hold the reply too. Use a shorter one.`;
    throw new Failure('invalid_prompt', message);
  }

  const times: number[] = [];
  const hasStopped = (text: string): boolean => stop.some((it) => text.includes(it));
  const { text, ended, tokens } = model.complete(ids, Math.min(maxTokens, context - ids.length), {
    choose: sampling && samplerOf(sampling),
    givesUp: (_, said) => hasStopped(said),
    onToken(count, piece) {
      times.push(performance.now());
      onToken?.(count, piece);
    },
  });
  const seconds = ((times.at(-1) ?? 0) - (times[0] ?? 0)) / 1000;
  const tokensPerSecond = times.length >= MIN_TIMED_TOKENS ? (times.length - 1) / seconds : undefined;
  return {
    text,
    promptTokens: ids.length,
    replyTokens: tokens,
    isCutShort: !ended && !hasStopped(text),
    tokensPerSecond,
  };
}

function encodeTurns(model: Model, { system, earlier, prompt }: Question): number[] {
  // A template writes its own BOS token.
  if (model.chatTemplate !== undefined)
    return model.tokenize(renderChat(model, prompt, earlier, system), { special: true });
  const lines = [system ?? [], earlier.map((it) => it.prompt + it.reply), prompt].flat();
  return [...model.prefix, ...model.tokenize(lines.join('\n'))];
}

export function renderChat(model: Model, prompt: string, earlier: ChatTurn[] = [], system?: string): string {
  const turns = earlier.flatMap((turn) => [
    { role: 'user', content: turn.prompt },
    { role: 'assistant', content: turn.reply },
  ]);
  const lead = system === undefined ? [] : [{ role: 'system', content: system }];
  return renderConversation(model, [...lead, ...turns, { role: 'user', content: prompt }]);
}

/** A template is untrusted code, so only the child process may call this. */
export function renderConversation(
  model: Model,
  messages: readonly { role: string; content: string }[],
  variables: Record<string, unknown> = {},
): string {
  const length = messages.reduce((total, { content }) => total + content.length, 0);
  const render = (): string =>
    renderTemplate(model.chatTemplate ?? '', { ...variablesOf(model, messages), ...variables });
  try {
    // `vm` isolates nothing here. It is the one way to put a time limit on code that never yields.
    const text = String(runInNewContext('render()', { render }, { timeout: RENDER_TIMEOUT_MS }));
    if (text.length > length + MAX_RENDERED_CHARACTERS) throw new Error('its output is far too long');
    return text;
  } catch (cause) {
    const why = truncate(messageOf(cause), 200);
    const message = `The model's chat template could not be rendered (${why}). Ask its author to fix it.`;
    throw new Failure('template_failed', message, { cause });
  }
}

export function variablesOf(
  { bosText, eosText }: Model,
  messages: readonly { role: string }[],
): Record<string, unknown> {
  return {
    messages,
    add_generation_prompt: messages.at(-1)?.role === 'user',
    // Thinking would use up all of a short reply.
    enable_thinking: false,
    bos_token: bosText,
    eos_token: eosText,
  };
}
