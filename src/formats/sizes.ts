import { Refusal } from '../support/errors.js';
import { truncate } from '../support/format.js';

const PREFIXES = ['k', 'm', 'g', 't'];

/** Reads a size such as `7.5GB` or `900 MiB`. A unit with an i is a power of two. */
export function parseSize(input: string): number {
  const text = input.normalize('NFKC').trim().toLowerCase();
  // A comma before three digits could be a thousands separator, so it is refused with all else that is unclear.
  const [, number, prefix = '', binary] = /^(\d+(?:\.\d*|,\d{1,2})?|\.\d+)\s*([kmgt])(i)?b?$/.exec(text) ?? [];
  const bytes = Number(number?.replace(',', '.')) * (binary ? 1024 : 1000) ** (PREFIXES.indexOf(prefix) + 1);
  // Rounds away the error of a decimal fraction, and then rounds down.
  if (bytes >= 1 && bytes < 1e15) return Math.floor(Number(bytes.toPrecision(15)));
  const message = `"${truncate(input, 30)}" is not a size. Give a number and a unit, such as 7.5GB or 900MiB.`;
  throw new Refusal('invalid_size', message);
}
