import type { Listed } from '../hub/repos/search.js';
import { isTaggedAsQuant } from '../model/derived-models.js';
import type { Watch } from '../store/watches.js';

/** Whether a watch should look at a model at all. Pre-flight finds the quants that do not say what they are. */
export function covers({ kind, pattern = '' }: Pick<Watch, 'kind' | 'pattern'>, model: Listed): boolean {
  if (kind === 'model') return true;
  const { name, tags } = model;
  return !model.private && !isTaggedAsQuant(tags) && matchesPattern(pattern, name.slice(name.indexOf('/') + 1));
}

/** A name must match one of the words, and none that starts with `!`. A word without `*` may stand anywhere in it. */
export function matchesPattern(pattern: string, name: string): boolean {
  const words = pattern
    .toLowerCase()
    .split(/[\s,;]+/)
    .filter(Boolean);
  const [wanted, unwanted] = [words.filter((it) => !it.startsWith('!')), words.filter((it) => it.startsWith('!'))];
  const matches = (word: string): boolean => fits(word.includes('*') ? word : `*${word}*`, name.toLowerCase());
  return (wanted.length === 0 || wanted.some(matches)) && !unwanted.some((it) => matches(it.slice(1)));
}

/** Takes each piece at its first chance, which cannot take long as a regular expression could. */
function fits(word: string, name: string): boolean {
  const [first = '', ...middle] = word.split('*');
  const last = middle.pop() ?? '';
  if (!name.startsWith(first)) return false;
  let at = first.length;
  for (const piece of middle) {
    const found = name.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return name.slice(at).endsWith(last);
}
