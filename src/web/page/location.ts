import { useEffect, useState } from 'preact/hooks';
import { type Fields, withQuery } from './api.js';

/** Where on the page one is. It follows the `#`, so that the server needs to know no view. */
export interface Place {
  view: string;
  query: Record<string, string | undefined>;
}

export function usePlace(): Place {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => addEventListener('hashchange', () => setHash(location.hash)), []);
  const [view = '', query] = hash.replace(/^#\/?/, '').split('?');
  return { view: view || 'queue', query: Object.fromEntries(new URLSearchParams(query)) };
}

export function linkTo(view: string, query: Fields = {}): string {
  return `#/${withQuery(view, query)}`;
}

export function go(view: string, query?: Fields): void {
  location.hash = linkTo(view, query);
}
