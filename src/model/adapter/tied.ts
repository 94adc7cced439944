import type { Change } from './changes.js';

/**
 * A tied model has one matrix for its embedding and its head. The two part ways if the adapter trains either on its own.
 * What it saved of the matrix, and the tokens that it trains, belong to both.
 */
export function tiedChanges(
  embedding: Change | undefined,
  head: Change | undefined,
  keepsTied: boolean,
): { embedding: Change; head: Change; isUntied: boolean } {
  const shared = { name: '', saved: embedding?.saved ?? head?.saved, tokens: embedding?.tokens };
  const own = (change: Change | undefined): Change => ({ ...(change?.trained ? { name: '' } : shared), ...change });
  const isUntied = !keepsTied && [embedding, head].some((it) => it?.trained ?? it?.product);
  if (isUntied) return { embedding: own(embedding), head: own(head), isUntied };
  const both = own((embedding?.trained ?? embedding?.product) ? embedding : (head ?? embedding));
  return { embedding: both, head: both, isUntied };
}
