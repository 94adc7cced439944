import { Refusal, messageOf } from '../support/errors.js';
import { decodeText } from '../support/text.js';
import { LIMITS } from './limits.js';

const STRING_OR_SPECIAL = /"[^"\\]*(?:\\.[^"\\]*)*"|-?Infinity|NaN/g;
const AS_JSON: Partial<Record<string, string>> = { Infinity: '1e999', '-Infinity': '-1e999', NaN: 'null' };

/** Parses JSON as Python writes it, where `Infinity` and `NaN` may stand bare. */
export function parseModelJson(bytes: Uint8Array, fileName: string): unknown {
  const text = decodeText(bytes);
  if (isTooDeep(text)) {
    throw new Refusal('over_limit', `${fileName} nests deeper than ${LIMITS.jsonDepth} levels, which no model needs.`);
  }
  try {
    return JSON.parse(/Infinity|NaN/.test(text) ? text.replace(STRING_OR_SPECIAL, (it) => AS_JSON[it] ?? it) : text);
  } catch (cause) {
    const message = `${fileName} is not valid JSON (${messageOf(cause)}). Ask the model's author to mend it.`;
    throw new Refusal('invalid_json', message, { cause });
  }
}

function isTooDeep(text: string): boolean {
  let depth = 0;
  let inString = false;
  for (let at = 0; at < text.length && depth <= LIMITS.jsonDepth; at++) {
    const char = text[at];
    if (char === '"') inString = !inString;
    else if (inString) at += char === '\\' ? 1 : 0;
    else if (char === '{' || char === '[') depth++;
    else if (char === '}' || char === ']') depth--;
  }
  return depth > LIMITS.jsonDepth;
}
