import type { JobDetail } from '../api.js';
import type { ComponentChildren, VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { linkTo } from '../location.js';

export function When({ at }: { at: number }): VNode {
  const date = new Date(at);
  return (
    <time dateTime={date.toISOString()}>
      {date.toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' })}
    </time>
  );
}

/** A location is a page on the Hub or a folder, and only the first is a link. */
export function Location({ at, children }: { at: string; children: ComponentChildren }): VNode {
  return /^https?:\/\//.test(at) ? (
    <a href={at} rel="noreferrer">
      {children}
    </a>
  ) : (
    <code>{at}</code>
  );
}

export function JobLink({ id }: Pick<JobDetail, 'id'>): VNode {
  return <a href={linkTo('job', { id })}>Job {id}</a>;
}

export function Command({ text }: { text: string }): VNode {
  const [outcome, setOutcome] = useState('Copy');
  const code = useRef<HTMLElement>(null);
  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(text);
      setOutcome('Copied');
    } catch {
      // Without HTTPS a page has no clipboard.
      if (code.current) getSelection()?.selectAllChildren(code.current);
      setOutcome('Selected');
    }
  }
  if (text.startsWith('# ')) return <p class="quiet">{text.slice(2)}</p>;
  return (
    <div class="command">
      <code ref={code}>{text}</code>
      <button aria-live="polite" onClick={() => void copy()}>
        {outcome}
      </button>
    </div>
  );
}
