import { writeFileSync } from 'node:fs';
import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import type { Algebra } from '../llama/algebra.js';
import { type Covariances, type Segment, segmentPath, segmentsOf } from './covariance.js';
import { type Feedback, feedbackOf } from './feedback.js';
import { roundingOrder } from './reround.js';
import { Scratch } from './scratch.js';

const INDEX_FILE = 'inputs.json';

/** Gives the feedback for each segment of a weight's columns, if its inputs were seen. */
export type FeedbackFor = (weight: string, width: number) => (Segment & Feedback)[] | undefined;

/** Turns each covariance into its feedback, in place, and then moves the folder to `dir`. */
export async function saveFeedback(
  covariances: Covariances,
  dir: string,
  algebra: Algebra,
  onProgress: (done: number, total: number) => void,
): Promise<void> {
  const widths = new Map([...covariances.inputOf.values()].map(({ input, width }) => [input, width]));
  const stored = new Scratch();
  let done = 0;
  for (const [input, width] of widths) {
    for (const segment of segmentsOf(width)) {
      const path = segmentPath(covariances.dir, input, segment);
      const covariance = stored.read(path);
      const diagonal = Float32Array.from(
        { length: segment.width },
        (_, at) => covariance[at * (segment.width + 1)] ?? 0,
      );
      const { order, remaining, shares } = feedbackOf(
        covariance,
        roundingOrder(diagonal),
        algebra,
        covariances.scratches,
      );
      writeFileSync(path, Float32Array.from(order));
      for (const part of [remaining, shares]) writeFileSync(path, part, { flag: 'a' });
    }
    onProgress(++done, widths.size);
  }
  const index = Object.fromEntries([...covariances.inputOf].map(([weight, { input }]) => [weight, input]));
  await writeFile(join(covariances.dir, INDEX_FILE), JSON.stringify(index));
  await rename(covariances.dir, dir);
}

export async function openFeedback(dir: string): Promise<FeedbackFor> {
  const index = z.record(z.string(), z.string()).parse(JSON.parse(await readFile(join(dir, INDEX_FILE), 'utf8')));
  return (weight, width) => {
    const input = index[weight];
    if (input === undefined) return undefined;
    return segmentsOf(width).map((segment) => {
      const [values, size] = [new Scratch().read(segmentPath(dir, input, segment)), segment.width];
      const order = Int32Array.from(values.subarray(0, size));
      return { ...segment, order, remaining: values.subarray(size, 2 * size), shares: values.subarray(2 * size) };
    });
  };
}
