import { readFolderFacts } from '../../../model/facts.js';
import { footprintOf } from '../../../model/footprint.js';
import { GIB } from '../../../model/run-memory.js';
import { listGpus } from '../../../process/gpus.js';
import { Failure } from '../../../support/errors.js';
import { formatBytes, sum } from '../../../support/format.js';
import { bitrateOf } from '../../bitrates.js';
import type { Recipe } from '../../recipe.js';
import type { Task } from '../../task.js';
import { estimate } from '../estimate.js';

/** The model whose text is sampled, which must fit on the GPUs whole: the source, or a plain quant of it. */
interface Speaker {
  recipe: Recipe | undefined;
  cacheTokens: number;
}

/** Upstream takes 6 bits for nearly undistorted. Fewer than 4 would calibrate on another model's habits. */
const FALLBACK_BITS = [6, 5, 4];
/** A larger cache holds more conversations at once. The smallest holds two of the longest. */
const CACHE_TOKENS = [131_072, 65_536, 32_768, 16_384];
/** For each token, where the config does not say. */
const USUAL_CACHE_BYTES = 2 ** 18;
/** A hybrid or sliding-window model keeps a state for each sequence, of about 150 MB at 27B. */
export const SEQUENCES = 8;
/** The CUDA context, the working buffers and those states. */
const RESERVE_BYTES = 2 * GIB;

export async function chooseSpeaker({ sourceDir, devices, recipe: { format } }: Task): Promise<Speaker> {
  const facts = await readFolderFacts(sourceDir);
  const gpus = (await listGpus()).filter(({ index }) => (devices.length > 0 ? devices : [0]).includes(index));
  const roomBytes = sum(gpus.map(({ totalBytes }) => totalBytes - RESERVE_BYTES));
  const plain = (bits: number): Recipe => ({
    format,
    ...bitrateOf(bits),
    headBits: 6,
    calRows: 128,
    calCols: 2048,
    hq: false,
  });
  // The embedding stays in RAM.
  const { embeddingBytes = 0, cacheBytesPerToken = USUAL_CACHE_BYTES } = footprintOf(facts.config) ?? {};
  for (const recipe of [undefined, ...FALLBACK_BITS.map(plain)]) {
    const bytes = recipe ? estimate(facts, recipe).outputBytes : 2 * facts.parameters;
    const cacheTokens = CACHE_TOKENS.find(
      (tokens) => bytes - embeddingBytes + tokens * cacheBytesPerToken <= roomBytes,
    );
    if (cacheTokens !== undefined) return { recipe, cacheTokens };
  }
  const message = `Self-calibration must run the model, and even at 4 bits it does not fit in ${formatBytes(roomBytes)} of video memory. Ask again without calibration:self.`;
  throw new Failure('out_of_vram', message);
}
