import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { eventsIn } from '../../../support/event-stream.js';
import type { ErrorBody } from '../../errors.js';
import { type Fields, type Models, messageOf, send } from '../api.js';
import { Form, Input, Select } from '../parts/form.js';
import { Empty, Loaded, Problem } from '../parts/notices.js';
import { useAnswer } from '../requests.js';
import type { ViewProps } from '../view.js';

interface Reply {
  model: string;
  text: string;
  isDone?: boolean;
  error?: string;
}

interface Turn {
  prompt: string;
  replies: Reply[];
}

export function Chat({ query }: ViewProps): VNode {
  const models = useAnswer<Models>('v1/models');
  const [turns, setTurns] = useState<Turn[]>([]);
  const asking = useRef<AbortController>(undefined);
  const end = useRef<HTMLDivElement>(null);
  useEffect(() => () => asking.current?.abort(), []);
  // The latest reply and the box for the next message stay in view.
  useEffect(() => {
    if (turns.length > 0) end.current?.scrollIntoView({ block: 'nearest' });
  }, [turns]);

  async function ask({ left, right, message }: Fields, form: HTMLFormElement): Promise<void> {
    const { signal } = (asking.current = new AbortController());
    const replies = [...new Set([left, right].filter(Boolean))].map((model): Reply => ({
      model: String(model),
      text: '',
    }));
    const turn = { prompt: String(message), replies };
    const show = (): void => {
      if (!signal.aborted) setTurns([...turns, turn]);
    };
    (form.elements.namedItem('message') as HTMLInputElement).value = '';
    show();
    // One after the other, as a member has one turn at a time.
    for (const reply of replies) {
      try {
        for await (const piece of replyTo(reply.model, [...turns, turn], signal)) {
          reply.text += piece;
          show();
        }
      } catch (error) {
        reply.error = messageOf(error);
      }
      reply.isDone = true;
      show();
    }
  }

  function startOver(): void {
    asking.current?.abort();
    setTurns([]);
  }

  return (
    <>
      <h1>Chat</h1>
      <div role="log">
        {turns.map(({ prompt, replies }, at) => (
          <section key={at}>
            <p class="prompt">{prompt}</p>
            <div class="sides">
              {replies.map(({ model, text, isDone, error }) => (
                <article key={model} class="card" aria-label={model} aria-busy={!isDone}>
                  <p class="quiet">{model}</p>
                  <p class="reply">{text || (isDone ? '' : 'Waiting…')}</p>
                  <Problem text={error} />
                </article>
              ))}
            </div>
          </section>
        ))}
      </div>
      <Loaded from={models}>
        {({ data }) => {
          const ids = [...new Set([query.left ?? [], query.right ?? [], data.map(({ id }) => id)].flat())];
          const choices = ids.map((id) => [id, id] as const);
          if (ids.length === 0) return <Empty>No published quant can chat yet.</Empty>;
          return (
            <Form onSubmit={ask}>
              <Select label="One quant" name="left" choices={choices} isWide />
              <Select label="Beside it" name="right" choices={choices} value={query.right} hint="None" isWide />
              <Input label="Message" name="message" required isWide />
              <button class="main">Send</button>
              <button type="button" onClick={startOver}>
                Start over
              </button>
            </Form>
          );
        }}
      </Loaded>
      <div ref={end} />
    </>
  );
}

/** A quant is shown only its own earlier replies. It takes its likeliest token, so that chance explains no difference. */
async function* replyTo(model: string, turns: Turn[], signal: AbortSignal): AsyncGenerator<string> {
  const messages = turns.flatMap(({ prompt, replies }, at) => {
    const [asked, own] = [{ role: 'user', content: prompt }, replies.find((it) => it.model === model)?.text];
    return at === turns.length - 1 ? [asked] : own ? [asked, { role: 'assistant', content: own }] : [];
  });
  const body = JSON.stringify({ model, messages, temperature: 0, stream: true });
  for await (const data of eventsIn(await send('v1/chat/completions', { method: 'POST', body, signal }))) {
    if (data === '[DONE]') return;
    const chunk = JSON.parse(data) as ErrorBody | { choices: { delta: { content?: string } }[] };
    if ('error' in chunk) throw new Error(chunk.error.message);
    yield chunk.choices[0]?.delta.content ?? '';
  }
  throw new Error('The connection was lost before the reply ended.');
}
