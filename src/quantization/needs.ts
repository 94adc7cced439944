// The memory and disk that the steps take, for estimates. Unlike most of this folder, the bot's own process loads it.
import { sum } from '../support/format.js';
import { BLOCK, PANEL, SEGMENT_WIDTH, segmentsOf } from './rounding/segments.js';
import { type Weight, matricesOf, widthOf } from './weights.js';

/** A covariance's vectors wait on disk, and are summed in memory, until there are this many. */
export const BATCH_TOKENS = 2048;
/** For this many rows of calibration, one more is held out to check the result on. */
export const HELD_OUT_SHARE = 8;
/** A thread itself, with its kernel and a slab of weights. */
const THREAD_BYTES = 48 * 2 ** 20;

/** A probe holds a whole band of layers in memory, so a deep model gets more bands and not larger ones. */
export function bandCountOf(layers: number): number {
  return Math.max(4, Math.ceil(layers / 12));
}

/**
 * A wide feed-forward layer's activations are nearly unrelated. Their covariance would be most of the work, and says too
 * little about other texts to help.
 */
export function needsCovariance(weight: string, width: number): boolean {
  return width % BLOCK === 0 && !(width > SEGMENT_WIDTH && /ffn_down|down_proj|\.w2\./.test(weight));
}

/** `inputs` has one of the weights that take each input, and how many are like it. */
export function covarianceNeeds(
  inputs: readonly (Pick<Weight, 'name' | 'shape'> & { count: number })[],
  threads: number,
): Record<'ram' | 'disk' | 'feedbackDisk', number> {
  const counts = new Map<number, number>();
  for (const input of inputs.filter((it) => needsCovariance(it.name, widthOf(it))))
    counts.set(widthOf(input), (counts.get(widthOf(input)) ?? 0) + input.count * matricesOf(input));
  const segments = [...counts].flatMap(([whole, count]) => segmentsOf(whole).map(({ width }) => ({ width, count })));
  const total = (bytesOf: (width: number) => number): number => sum(segments.map((it) => it.count * bytesOf(it.width)));
  const widest = Math.max(0, ...segments.map(({ width }) => width));
  return {
    ram: threads * (THREAD_BYTES + widest * (8 * widest + 8 * BATCH_TOKENS)),
    disk: total((width) => 2 * width * (width + PANEL + BATCH_TOKENS)),
    feedbackDisk: total((width) => width * (width + PANEL)),
  };
}

export function correctionNeeds({ widest, hidden, tokens }: Record<'widest' | 'hidden' | 'tokens', number>): {
  ram: number;
  disk: number;
} {
  return {
    // The sums, the factor and the shares, the drift twice over, and a batch of vectors in two orders.
    ram: widest * (7 * widest + 16 * hidden + 16 * BATCH_TOKENS),
    // Both streams of every token, and one site's feedback.
    disk: 8 * tokens * (widest + 2 * hidden) + widest ** 2,
  };
}
