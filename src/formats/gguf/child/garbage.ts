import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let collect: ((options: { type: 'minor' }) => void) | undefined;

/**
 * Frees the arrays that have just been dropped. A loop over layers makes large ones and next to no other garbage, so V8
 * would let hundreds of megabytes pile up. Only for the child process.
 */
export function freeDroppedArrays(): void {
  if (!collect) setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as NonNullable<typeof collect>;
  collect({ type: 'minor' });
}
