import type { Source } from '../../pipeline/plan.js';
import { modelName } from '../../publishing/repo-names.js';
import { redact } from '../../support/redact.js';

// Controls, direction overrides and halves of a pair. The two joiners stay, as emoji and some scripts need them.
const INVISIBLE = /(?![\s\u200C\u200D])[\p{Cc}\p{Cf}\p{Cs}]/gu;
// A plain link stays whole, and so does an underscore inside a word, which Discord does not read as markup.
const MARKUP = /(https?:\/\/[\w./%:-]+)|[\\*~`|[\]<>]|(?<![a-z\d])_|_(?![a-z\d])|^[#-]|(?<=^\d{1,9})\.(?= )/gi;

/** Makes text from a member, a model repo or an error one inert line: no markup, mention, masked link or token. */
export function plain(text: string): string {
  return redact(text.replace(INVISIBLE, '').replace(/\s+/g, ' ').trim())
    .replace(MARKUP, (match, link: string | undefined) => link ?? `\\${match}`)
    .replace(/@(?=everyone|here|[!&]?\d)/g, '@\u200B');
}

/** Joins the parts that are there into one line. */
export function dotted(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' · ');
}

export function ago(at: number): string {
  return `<t:${Math.floor(at / 1000)}:R>`;
}

/** For places that the whole server sees, and that a private model's admin did not choose. */
export function publicName(source: Source): string {
  return source.private ? 'a private model' : modelName(source.id);
}
