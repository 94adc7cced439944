import assert from 'node:assert';
import { availableParallelism } from 'node:os';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { packagePath } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import { type FloatType, decodeFloats, isFloatType } from '../floats.js';
import type { ComputeTensor } from '../mends/mend.js';
import { type Tensor, elementCount } from '../safetensors.js';
import type { Reader } from '../source.js';
import type { Change, Product } from './changes.js';
import type { Factors, Rows } from './rows.js';
import type { AdapterFunctions } from './thread.js';

type Worker = Thread<AdapterFunctions>;

const CHUNK_WEIGHTS = 2 ** 19;
const MAX_THREADS = 8;
/** None starts before it is first used. */
const THREADS = Array.from(
  { length: Math.min(MAX_THREADS, availableParallelism()) },
  (): Worker => new Thread(packagePath('dist/model/adapter/thread.js')),
);

/** Computes a changed tensor in the base's type, a few rows at a time. Only its two small factors are held whole. */
export function merged(target: Tensor, { trained, saved, tokens, product }: Change): ComputeTensor {
  const start = trained ?? saved ?? target;
  const [height = 1] = start.shape;
  const [width, rowBytes] = [elementCount(start) / height, start.sizeBytes / height];

  return async function* (source) {
    const common = {
      width,
      from: typeOf(start),
      to: typeOf(target),
      tokens: tokens && { ids: tokens.ids, rows: await readShared(source, tokens.rows) },
      factors: product && (await factorsOf(source, product)),
    };
    // Rows are fastest in threes.
    const step = 3 * Math.ceil(CHUNK_WEIGHTS / width / 3);
    const each = <T>(work: (rows: Rows, thread: Worker) => Promise<T>): AsyncGenerator<T> =>
      inOrder(Math.ceil(height / step), async (index, thread) => {
        const first = index * step;
        const length = Math.min(step, height - first) * rowBytes;
        return work(
          { ...common, first, bytes: await source.read(start.file, start.offset + first * rowBytes, length) },
          thread,
        );
      });

    const magnitudes = product?.magnitudes && (await readShared(source, product.magnitudes));
    if (!magnitudes || !product.isTransposed) {
      yield* each((rows, thread) => thread.run('mergeRows', { ...rows, rowLengths: magnitudes }));
      return;
    }
    // An output is then a column, whose length is known only after a pass over all rows.
    const squares = new Float64Array(width);
    for await (const part of each((rows, thread) => thread.run('columnSquares', rows)))
      for (const [at, square] of part.entries()) squares[at] = (squares[at] ?? 0) + square;
    const columnScales = squares.map((square, at) => (magnitudes[at] ?? 0) / Math.sqrt(square));
    yield* each((rows, thread) => thread.run('mergeRows', { ...rows, columnScales }));
  };
}

/** Keeps two pieces of work with each thread, so that none waits for the disk. */
async function* inOrder<T>(count: number, work: (index: number, thread: Worker) => Promise<T>): AsyncGenerator<T> {
  const pending: Promise<T>[] = [];
  for (let index = 0; index < count; index++) {
    const thread = THREADS[index % THREADS.length];
    assert(thread);
    const result = work(index, thread);
    // Its failure is met in its turn, or not at all if the caller stops early.
    result.catch(() => undefined);
    pending.push(result);
    if (pending.length >= 2 * THREADS.length) yield* pending.splice(0, 1);
  }
  for (const result of pending) yield await result;
}

async function factorsOf(source: Reader, { a, b, scale, isTransposed }: Product): Promise<Factors> {
  const rank = a?.shape[0] ?? 1;
  const outputs = await readShared(source, b);
  const inputs = a ? transposed(await readShared(source, a), rank) : Float32Array.of(1);
  return isTransposed ? { left: inputs, right: outputs, rank, scale } : { left: outputs, right: inputs, rank, scale };
}

function transposed(values: Float32Array, height: number): Float32Array {
  const [result, width] = [shared(values.length), values.length / height];
  for (let row = 0; row < height; row++)
    for (let column = 0; column < width; column++) result[column * height + row] = values[row * width + column] ?? 0;
  return result;
}

async function readShared(source: Reader, tensor: Tensor): Promise<Float32Array> {
  const values = shared(elementCount(tensor));
  values.set(decodeFloats(await source.read(tensor.file, tensor.offset, tensor.sizeBytes), typeOf(tensor)));
  if (values.every(Number.isFinite)) return values;
  const message = `${truncate(tensor.name, 160)} holds values that are not finite, as after a training run that diverged. Use an earlier checkpoint.`;
  throw new Refusal('invalid_adapter', message);
}

/** Threads get such an array without a copy. */
function shared(length: number): Float32Array {
  return new Float32Array(new SharedArrayBuffer(4 * length));
}

function typeOf({ dtype }: Tensor): FloatType {
  assert(isFloatType(dtype));
  return dtype;
}
