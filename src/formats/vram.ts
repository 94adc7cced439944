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
