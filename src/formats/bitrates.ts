import { Refusal } from '../support/errors.js';
import { truncate } from '../support/format.js';
import type { Bitrate } from './recipe.js';

export const NUMBER = /^\d+(\.\d*)?$/;

/** Splits a list of bitrates as people type it. Anything unclear refuses the whole list. */
export function splitBitrates(input: string): string[] {
  const text = input
    .normalize('NFKC')
    // A full stop after a word ends a sentence.
    .replace(/(?<=\w)\.(?=[\s,;]|$)/g, '')
    .replace(/(?<=[\d.])\s?(bpw|-?bits?)(?=[\s,;]|$)/gi, '');
  const decimal = decimalComma(text);
  if (decimal !== undefined) {
    const shown = truncate(decimal, 30);
    throw invalidBitrate(
      `"${shown}" has a decimal comma. Commas separate bitrates, so write ${shown.replace(',', '.')}.`,
    );
  }
  const words = text.split(/[\s,;]+/).filter(Boolean);
  if (words.length === 0) throw invalidBitrate('No bitrate was given. Try 4, or a list such as 4, 5, 6.');
  return words;
}

/** `4,5` is two bitrates. But nobody asks for 25 or 0 bits, and nobody groups a list as `3,5; 4,5`. */
function decimalComma(text: string): string | undefined {
  const pairs = text.split(/,?[\s;]+/).filter((group) => /^\d,\d,?$/.test(group));
  const evident = /(?<![\w.])[1-8],(0|\d{2,})(?![\w.])/.exec(text)?.[0];
  return evident ?? (pairs.length > 1 ? pairs[0] : undefined);
}

/** The parser of a format whose bitrates are numbers. */
export function numbersWithin(format: string, lowest: number, highest: number): (word: string) => Bitrate {
  return (word) => {
    const [shown, bits] = [truncate(word, 30), Number(word)];
    if (!NUMBER.test(word)) throw invalidBitrate(`"${shown}" is not a number. Write bitrates like 4 or 4.25.`);
    if (bits < lowest || bits > highest)
      throw invalidBitrate(`${shown} bpw is out of range: ${format} takes ${lowest} to ${highest}.`);
    if (Number(bits.toFixed(2)) !== bits)
      throw invalidBitrate(`${shown} has more than two decimals. Try ${bits.toFixed(2)}.`);
    return bitrateOf(bits);
  };
}

export function bitrateOf(bits: number): Bitrate {
  return { label: `${bits.toFixed(2)}bpw`, bits };
}

export function invalidBitrate(message: string): Refusal {
  return new Refusal('invalid_bpw', message);
}
