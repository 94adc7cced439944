import type { ComponentChildren, VNode } from 'preact';
import type { Loading } from '../requests.js';

export function Problem({ text }: { text: string | undefined }): VNode | null {
  return text === undefined ? null : (
    <p class="problem" role="alert">
      {text}
    </p>
  );
}

export function Empty({ children }: { children: ComponentChildren }): VNode {
  return <p class="empty">{children}</p>;
}

export function Notes({ texts }: { texts: readonly string[] }): VNode {
  return (
    <>
      {texts.map((text) => (
        <p key={text} class="note">
          {text}
        </p>
      ))}
    </>
  );
}

export function Loaded<Answer>({
  from: { answer, error },
  children,
}: {
  from: Loading<Answer>;
  children: (answer: Answer) => ComponentChildren;
}): VNode {
  return (
    <>
      <Problem text={error} />
      {answer === undefined
        ? error === undefined && (
            <p class="quiet" role="status">
              Loading…
            </p>
          )
        : children(answer)}
    </>
  );
}
