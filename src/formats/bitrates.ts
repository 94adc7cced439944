import { Refusal } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { TRAITS } from '../model/formats.js';
import { GGUF_TYPES, USUAL_GGUF_TYPES, isGgufType } from './gguf/types.js';
import type { Format, Recipe } from './recipe.js';

export type Bitrate = Pick<Recipe, 'label' | 'bits'>;

const NUMBER = /^\d+(\.\d*)?$/;

/** Reads a list as people type it, in their order. Repeats count once; anything unclear refuses the whole list. */
export function parseBitrates(input: string, format: Format): Bitrate[] {
  const text = input.normalize('NFKC').replace(/(?<=[\d.])\s?(bpw|-?bits?)(?=[\s,;]|$)/gi, '');
  const decimal = decimalComma(text);
  if (decimal !== undefined) {
    const shown = truncate(decimal, 30);
    throw invalid(`"${shown}" has a decimal comma. Commas separate bitrates, so write ${shown.replace(',', '.')}.`);
  }
  const words = text.split(/[\s,;]+/).filter(Boolean);
  if (words.length === 0) throw invalid('No bitrate was given. Try 4, or a list such as 4, 5, 6.');
  const range = TRAITS[format].bitrates;
  const bitrates = words.map((word) => (range === 'types' ? ggufType(word) : bitrateWithin(range, word, format)));
  return [...new Map(bitrates.map((it) => [it.label, it])).values()];
}

/** `4,5` is two bitrates. But nobody asks for 25 or 0 bits, and nobody groups a list as `3,5; 4,5`. */
function decimalComma(text: string): string | undefined {
  const pairs = text.split(/,?[\s;]+/).filter((group) => /^\d,\d,?$/.test(group));
  const evident = /(?<![\w.])[1-8],(0|\d{2,})(?![\w.])/.exec(text)?.[0];
  return evident ?? (pairs.length > 1 ? pairs[0] : undefined);
}

function bitrateWithin(
  { lowest, highest }: { lowest: number; highest: number },
  word: string,
  format: Format,
): Bitrate {
  if (isGgufType(word.toUpperCase())) throw invalid(`${word} is a GGUF type. Choose format gguf, or give a number.`);
  if (!NUMBER.test(word)) throw invalid(`"${truncate(word, 30)}" is not a number. Write bitrates like 4 or 4.25.`);
  const bits = Number(word);
  if (bits < lowest || bits > highest) {
    throw invalid(`${truncate(word, 30)} bpw is out of range: ${format.toUpperCase()} takes ${lowest} to ${highest}.`);
  }
  if (Number(bits.toFixed(2)) !== bits) {
    throw invalid(`${truncate(word, 30)} has more than two decimals. Try ${bits.toFixed(2)}.`);
  }
  return { label: `${bits.toFixed(2)}bpw`, bits };
}

function ggufType(word: string): Bitrate {
  const name = NUMBER.test(word) ? USUAL_GGUF_TYPES[Number(word)] : word.toUpperCase();
  if (name !== undefined && isGgufType(name)) return { label: name, bits: GGUF_TYPES[name] };
  const choices = `${Object.keys(USUAL_GGUF_TYPES).join(', ')}, or one of ${Object.keys(GGUF_TYPES).join(', ')}`;
  throw invalid(`"${truncate(word, 30)}" is not a GGUF type that can be made here. Give ${choices}.`);
}

function invalid(message: string): Refusal {
  return new Refusal('invalid_bpw', message);
}
