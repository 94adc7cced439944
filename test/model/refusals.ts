import { expect } from 'vitest';
import { Refusal } from '../../src/support/errors.js';

export const SEEDED = { seed: 20_260_101, numRuns: 400 };

/** The result, or the `Refusal`. Any other error fails the test. */
export function attempt(parse) {
  try {
    return parse();
  } catch (error) {
    return onlyRefusal(error);
  }
}

export function onlyRefusal(error) {
  if (error instanceof Refusal) return error;
  throw error;
}

export function refusal(code, words = '') {
  return expect.objectContaining({ name: 'Refusal', code, message: expect.stringContaining(words) });
}
