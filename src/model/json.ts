import { z } from 'zod';
import { Refusal, messageOf } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { decodeText } from '../support/text.js';
import { LIMITS } from './limits.js';

const AS_JSON = { Infinity: '1e999', NaN: 'null' } as const;

/** Parses JSON as Python writes it, where `Infinity` and `NaN` may stand bare. */
export function parseModelJson(bytes: Uint8Array, fileName: string, maxValues: number = LIMITS.jsonValues): unknown {
  const text = decodeText(bytes);
  if (isLfsPointer(text)) {
    throw new Refusal('invalid_json', `${fileName} is a Git LFS pointer, not the file itself. Run git lfs pull.`);
  }
  const strict = toStrictJson(text, fileName, maxValues);
  try {
    return JSON.parse(strict);
  } catch (cause) {
    const why = messageOf(cause).replace(/\s+/g, ' ');
    const message = `${fileName} is not valid JSON (${why}). Ask the model's author to fix it.`;
    throw new Refusal('invalid_json', message, { cause });
  }
}

export function isLfsPointer(start: string): boolean {
  return start.startsWith('version https://');
}

/** Also enforces the size limits: `JSON.parse` can need twenty times the text's size, and cannot be stopped. */
function toStrictJson(text: string, fileName: string, maxValues: number): string {
  const tooMuch = (what: string): Refusal =>
    new Refusal('over_limit', `${fileName} ${what}, which no model needs. Check the link.`);
  const pieces: string[] = [];
  let copied = 0;
  let depth = 0;
  let values = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') inString = !inString;
    else if (inString) at += char === '\\' ? 1 : 0;
    else if (char === '}' || char === ']') depth--;
    else if (char === ',') values++;
    else if (char === '{' || char === '[') {
      values++;
      if (++depth > LIMITS.jsonDepth) throw tooMuch(`nests deeper than ${LIMITS.jsonDepth} levels`);
    } else if (char === 'I' || char === 'N') {
      const word = char === 'I' ? 'Infinity' : 'NaN';
      // After a digit, the replacement would complete a number that was never written.
      if (!text.startsWith(word, at) || /[\w.]/.test(text[at - 1] ?? '')) continue;
      values++;
      pieces.push(text.slice(copied, at), `${AS_JSON[word]} `);
      copied = at + word.length;
    }
    if (values > maxValues) throw tooMuch(`holds over ${maxValues} values`);
  }
  return pieces.join('') + text.slice(copied);
}

/** Keys that Python needs as integers, whatever other key has the same value. */
const COUNT = /(^|_)(num|n|k|size|layers|id|dim|bits|embeddings)(_|$)/;

/**
 * Writes JSON that was read from `original` as Python would. There, `1.0` and `1` differ and loaders check which they
 * got, so a whole number stays a float if `original` has that key, or else that value, only as a float.
 */
export function stringifyLike(value: unknown, original: string): string {
  const isFloat = new Map<string, boolean>();
  for (const [, key = '', numbers = ''] of original.matchAll(/"([^"\\]*)"\s*:\s*(\[[-+.,\deE\s]*|[-+.\deE]+)/g)) {
    for (const [number] of numbers.matchAll(/[-+.\deE]+/g)) {
      for (const name of [`${key}=${Number(number)}`, key, `=${Number(number)}`])
        isFloat.set(name, /[.eE]/.test(number) && isFloat.get(name) !== false);
    }
  }
  const write = (it: unknown, key: string, indent: string): string => {
    if (typeof it === 'number') {
      const needsPoint =
        /^-?\d+$/.test(String(it)) &&
        (isFloat.get(`${key}=${it}`) ?? isFloat.get(key) ?? (!COUNT.test(key) && isFloat.get(`=${it}`)));
      return needsPoint ? `${it}.0` : String(it);
    }
    if (typeof it !== 'object' || it === null) return JSON.stringify(it ?? null);
    if (Array.isArray(it)) return `[${it.map((item) => write(item, key, indent)).join(', ')}]`;
    const lines = Object.entries(it)
      .filter(([, item]) => item !== undefined)
      .map(([name, item]) => `\n${indent}  ${JSON.stringify(name)}: ${write(item, name, `${indent}  `)}`);
    return `{${lines.join(',')}${lines.length > 0 ? `\n${indent}` : ''}}`;
  };
  return `${write(value, '', '')}\n`;
}

export function parseOrRefuse<T>(schema: z.ZodType<T>, value: unknown, fileName: string, code: string): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const where = truncate(parsed.error.issues[0]?.path.join('.') || 'its top level', 80);
  throw new Refusal(code, `${fileName} has a missing or unusable value at ${where}. Ask the author to fix it.`);
}
