import type { Grid } from '../codec.js';

/** How hard to search for each group's scale. */
export type Effort = 'quick' | 'usual' | 'thorough';

const TRIALS: Record<Effort, number> = { quick: 2, usual: 9, thorough: 16 };
/** With this many levels, a better scale makes no difference that could be measured. */
const FINE_LEVELS = 128;

/**
 * Where the search for a group's scale starts from, as pairs of numbers. With offsets, they are how many steps inside the
 * group's lowest and highest weights the outermost levels lie. Otherwise the first is the level on which the weight
 * furthest from zero falls.
 */
export function trialsOf({ levels, hasOffsets }: Grid, effort: Effort): number[] {
  const count = TRIALS[levels.length >= FINE_LEVELS ? 'quick' : effort];
  // A coarser scale costs little where there are many levels, and may happen to suit the weights.
  const slack = 0.2 + levels.length / 50;
  if (hasOffsets) {
    const steps = evenly(Math.round(Math.sqrt(count)), -slack, 0.6);
    return steps.flatMap((low) => steps.flatMap((high) => [low, high]));
  }
  const [lowest, highest] = [levels[0]!, levels.at(-1)!];
  const [lowStep, highStep] = [levels[1]! - lowest, highest - levels.at(-2)!];
  // A scale may be negative, so the furthest weight can take either end. The low end reaches further.
  const atHighEnd = Math.floor(count / 3);
  return [
    ...evenly(count - atHighEnd, -2 * slack, 1.2).map((steps) => lowest - steps * lowStep),
    ...evenly(atHighEnd, -slack, 0.9).map((steps) => highest + steps * highStep),
  ].flatMap((level) => [level, 0]);
}

/** The middles of equal parts of a range. */
function evenly(count: number, from: number, to: number): number[] {
  return Array.from({ length: count }, (_, at) => from + ((to - from) * (at + 0.5)) / count);
}
