import { statSync } from 'node:fs';
import { z } from 'zod';
import { sum } from '../../support/format.js';
import { type Place, readAt, writeAt } from '../../support/raw-file.js';
import { PANEL, type Segment, runsOf } from './segments.js';

/** The feedback for some columns, as it lies in a file: its order, its costs and its shares. */
export type StoredFeedback = Segment & Place;

/** A file of many feedbacks ends with this as JSON, and then with its position. */
const indexSchema = z.object({
  inputsOf: z.record(z.string(), z.array(z.string())),
  segmentsOf: z.record(z.string(), z.array(z.object({ left: z.int(), width: z.int(), position: z.int() }))),
});
export type FeedbackIndex = z.infer<typeof indexSchema>;

/** Gives the feedback for one matrix of a weight, if calibration saw its inputs. */
export type FeedbackFor = (weight: string, matrix: number) => StoredFeedback[] | undefined;

export function sharesLength(width: number): number {
  return sum(runsOf(width, PANEL).map((panel) => panel.width * (panel.left + panel.width)));
}

export function feedbackBytes(width: number): number {
  return 8 * width + 2 * sharesLength(width);
}

export function writeFeedback(place: Place, parts: Record<'order' | 'costs' | 'shares', ArrayBufferView>): void {
  writeAt(place, parts.order, parts.costs, parts.shares);
}

/** The shares are large, so they are left to be read a panel at a time. */
export function readFeedback(stored: StoredFeedback): { order: Int32Array; costs: Float32Array; shares: Place } {
  const { path, position, width } = stored;
  const [order, costs] = [new Int32Array(width), new Float32Array(width)];
  readAt(stored, order, costs);
  return { order, costs, shares: { path, position: position + 8 * width } };
}

export function writeIndex(place: Place, index: FeedbackIndex): void {
  writeAt(place, Buffer.from(JSON.stringify(index)), Float64Array.of(place.position));
}

export function openFeedback(path: string): FeedbackFor {
  const [start, end] = [new Float64Array(1), statSync(path).size - 8];
  readAt({ path, position: end }, start);
  const json = Buffer.alloc(end - start[0]!);
  readAt({ path, position: start[0]! }, json);
  const { inputsOf, segmentsOf } = indexSchema.parse(JSON.parse(json.toString()));
  return (weight, matrix) => {
    const inputs = inputsOf[weight] ?? [];
    return segmentsOf[inputs[inputs.length > 1 ? matrix : 0] ?? '']?.map((segment) => ({ ...segment, path }));
  };
}
