import { modelName } from '../../model/names.js';
import type { Source } from '../../model/source.js';
import { redact } from '../../support/redact.js';
import { forMembers } from './for-members.js';

// Matches controls, direction overrides and lone surrogates, but not the joiners that emoji and some scripts need.
const INVISIBLE = /(?![\s\u200C\u200D])[\p{Cc}\p{Cf}\p{Cs}]/gu;
// A plain link stays whole, and so does an underscore inside a word, which Discord does not read as markup.
const MARKUP = /(https?:\/\/[\w./%:-]+)|[\\*~`|[\]<>]|(?<![a-z\d])_|_(?![a-z\d])|^[#-]|(?<=^\d{1,9})\.(?= )/gi;

/** Escapes untrusted text into one line with no markup, mention, masked link or token. */
export function plain(text: string): string {
  return redact(text.replace(INVISIBLE, '').replace(/\s+/g, ' ').trim())
    .replace(MARKUP, (match, link: string | undefined) => link ?? `\\${match}`)
    .replace(/@(?=everyone|here|[!&]?\d)/g, '@\u200B');
}

/** One of our messages, fit for the members who will see it. */
export function notice(message: string): string {
  return plain(forMembers(message));
}

export function dotted(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' · ');
}

export function ago(time: number): string {
  return `<t:${Math.floor(time / 1000)}:R>`;
}

export function at(time: number): string {
  return `<t:${Math.floor(time / 1000)}:f>`;
}

/** Hides a private model's name in messages that the whole server sees. */
export function publicName(source: Source): string {
  return source.private ? 'a private model' : modelName(source.id);
}
