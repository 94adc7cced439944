import { modelName } from '../../model/names.js';
import { redact } from '../../support/redact.js';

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

export function dotted(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' · ');
}

export function ago(time: number): string {
  return `<t:${Math.floor(time / 1000)}:R>`;
}

export function at(time: number): string {
  return `<t:${Math.floor(time / 1000)}:f>`;
}

/** A summary has no id for a private model. */
export function publicName(modelId: string | undefined): string {
  return modelId === undefined ? 'a private model' : modelName(modelId);
}
