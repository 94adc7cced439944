import { freemem, totalmem } from 'node:os';

export function totalRamBytes(): number {
  // A container's limit, where there is one; without one this is 0 or enormous.
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

export function freeRamBytes(): number {
  return Math.min(freemem(), totalRamBytes());
}
