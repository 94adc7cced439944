// Weights that are not stored as safetensors holds them are read through a file that exists only here.
import { setImmediate } from 'node:timers/promises';
import { Refusal } from '../../support/errors.js';
import { formatBytes, sum, truncate } from '../../support/format.js';
import { LIMITS } from '../limits.js';
import { type Tensor, bitsOf, elementCount } from '../safetensors.js';
import type { Reader } from '../source.js';
import type { ReadRange } from './zip.js';

/** Reordering gives the event loop a turn this often. */
const ROWS_PER_TURN = 64;

/** A tensor as PyTorch describes it: some bytes, and how many values lie between the neighbours along each axis. */
export interface View extends Pick<Tensor, 'name' | 'dtype' | 'shape'> {
  strides: number[];
  /** Two views of one file that have the same place begin at the same byte. */
  place: string;
  read: ReadRange;
}

/** A file of tensors one after another, each with its rows in order. A read stays within one tensor. */
export interface LaidOut {
  path: string;
  tensors: Tensor[];
  read: ReadRange;
}

export function layOut(path: string, views: readonly View[]): LaidOut {
  const scattered = views.find(
    (it) => !isInOrder(it) && Math.max(spanBytesOf(it), sizeOfView(it)) > LIMITS.reorderedBytes,
  );
  if (scattered) {
    const message = `${truncate(scattered.name, 120)} is stored transposed, and is over the limit of ${formatBytes(LIMITS.reorderedBytes)} for such a tensor. Ask the model's author to save it as safetensors.`;
    throw new Refusal('over_limit', message);
  }
  let end = 0;
  const tensors = views.map((view): Tensor => {
    const { name, dtype, shape } = view;
    const [offset, sizeBytes] = [end, sizeOfView(view)];
    end += sizeBytes;
    return { name, dtype, shape, file: path, offset, sizeBytes };
  });
  let last: { view: View; bytes: Promise<Buffer> } | undefined;
  async function read(offset: number, length: number): Promise<Buffer> {
    const index = indexAt(tensors, offset);
    const [view, at] = [views[index], offset - (tensors[index]?.offset ?? 0)];
    if (!view) return Buffer.alloc(0);
    if (isInOrder(view)) return view.read(at, Math.min(length, sizeOfView(view) - at));
    if (last?.view !== view) last = { view, bytes: reordered(view) };
    // A reader may take the result for an array of its own.
    return Buffer.from(new Uint8Array((await last.bytes).subarray(at, at + length)).buffer);
  }
  return { path, tensors, read };
}

/** Adds these files to what a reader can read. */
export function readingAlso(reader: Reader, files: readonly LaidOut[]): Reader['read'] {
  const byPath = new Map(files.map((it) => [it.path, it]));
  return (path, offset, length) => byPath.get(path)?.read(offset, length) ?? reader.read(path, offset, length);
}

/** The strides of a tensor whose rows are in order. */
export function stridesOf(shape: number[]): number[] {
  return shape.map((_, axis) => elementCount({ shape: shape.slice(axis + 1) }));
}

type Shaped = Pick<View, 'dtype' | 'shape' | 'strides'>;

export function sizeOfView(view: Shaped): number {
  return (elementCount(view) * bitsOf(view.dtype)) / 8;
}

/** From its first byte to its last. */
export function spanBytesOf({ dtype, shape, strides }: Shaped): number {
  const last = sum(shape.map((size, axis) => (size - 1) * (strides[axis] ?? 0)));
  return shape.includes(0) ? 0 : ((last + 1) * bitsOf(dtype)) / 8;
}

function isInOrder({ shape, strides }: Shaped): boolean {
  return shape.includes(0) || stridesOf(shape).every((it, axis) => shape[axis] === 1 || strides[axis] === it);
}

async function reordered(view: View): Promise<Buffer> {
  const { shape, strides } = view;
  const [stored, target] = [await view.read(0, spanBytesOf(view)), Buffer.alloc(sizeOfView(view))];
  const [width, columns = 1, step = 0] = [bitsOf(view.dtype) / 8, shape.at(-1), strides.at(-1)];
  const outer = stridesOf(shape.slice(0, -1));
  for (let row = 0, at = 0; at < target.length; row++) {
    const first = sum(outer.map((it, axis) => (Math.floor(row / it) % (shape[axis] ?? 1)) * (strides[axis] ?? 0)));
    for (let column = 0; column < columns; column++)
      for (let byte = 0; byte < width; byte++) target[at++] = stored[(first + column * step) * width + byte] ?? 0;
    if (row % ROWS_PER_TURN === 0) await setImmediate();
  }
  return target;
}

/** The first of these, which are in order, that ends after the offset. */
function indexAt(tensors: readonly Tensor[], offset: number): number {
  let [low, high] = [0, tensors.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (offset < (tensors[middle]?.offset ?? 0) + (tensors[middle]?.sizeBytes ?? 0)) high = middle;
    else low = middle + 1;
  }
  return low;
}
