import { type Footprint, GIB, contextFor } from '../model/run-memory.js';
import { formatNamed } from './index.js';

/** The CUDA context and the working buffers. */
const RUNTIME_BYTES = 0.75 * GIB;

/** The VRAM that runs a variant of this size wholly on the GPU. */
export function vramToRun(
  footprint: Footprint | undefined,
  format: string,
  bytes: number,
  context?: number,
): number | undefined {
  if (!footprint) return undefined;
  const weights = formatNamed(format).embeddingInRam ? Math.max(0, bytes - footprint.embeddingBytes) : bytes;
  return Math.round(weights + footprint.cacheBytesPerToken * contextFor(footprint, context) + RUNTIME_BYTES);
}

/** The footprint of a variant with these options, whose embedding may be smaller than the source's. */
export function footprintWith(
  options: { format: string } & Record<string, unknown>,
  footprint: Footprint | undefined,
): Footprint | undefined {
  const bits = formatNamed(options.format).embeddingBits?.(options) ?? 16;
  return footprint && { ...footprint, embeddingBytes: (footprint.embeddingBytes * bits) / 16 };
}

/** Left free for the desktop and for the error of our estimate. */
const HEADROOM = 0.05;

/** The largest variant that runs wholly on a card, as a round number. It is 0 or less if none does. */
export function bytesToFit(footprint: Footprint, format: string, vramBytes: number, context?: number): number {
  const room = vramBytes * (1 - HEADROOM) - (vramToRun(footprint, format, 0, context) ?? 0);
  if (room <= 0) return room;
  const bytes = room + (formatNamed(format).embeddingInRam ? footprint.embeddingBytes : 0);
  const step = 10 ** Math.max(0, Math.floor(Math.log10(bytes)) - 2);
  return Math.floor(bytes / step) * step;
}
