import { type FloatType, decodeFloats, encodeFloats } from '../floats.js';

/** `scale`·left·rightᵀ is what a tensor gains. Each has `rank` numbers for a row or a column of that tensor. */
export interface Factors {
  left: Float32Array;
  right: Float32Array;
  rank: number;
  scale: number;
}

/** Some rows of a tensor, from the row `first` on, with what changes them. */
export interface Rows {
  bytes: Uint8Array;
  first: number;
  width: number;
  from: FloatType;
  to: FloatType;
  tokens?: { ids: number[]; rows: Float32Array };
  factors?: Factors;
  /** DoRA gives each row its length, or else each column a factor. */
  rowLengths?: Float32Array;
  columnScales?: Float64Array;
}

/** So few columns' factors stay in the CPU's cache while all the rows pass. */
const CACHED_COLUMNS = 256;

export function mergeRows(rows: Rows): Uint8Array {
  const { first, width, rowLengths, columnScales } = rows;
  const values = summed(rows);
  for (let start = 0; (rowLengths ?? columnScales) && start < values.length; start += width) {
    const row = values.subarray(start, start + width);
    const scale = rowLengths && (rowLengths[first + start / width] ?? 0) / lengthOf(row);
    for (let at = 0; at < width; at++) row[at] = (row[at] ?? 0) * (scale ?? columnScales?.[at] ?? 1);
  }
  return encodeFloats(values, rows.to);
}

export function columnSquares(rows: Rows): Float64Array {
  const { width } = rows;
  const [values, squares] = [summed(rows), new Float64Array(width)];
  for (let start = 0; start < values.length; start += width)
    for (let at = 0; at < width; at++) squares[at] = (squares[at] ?? 0) + (values[start + at] ?? 0) ** 2;
  return squares;
}

function lengthOf(row: Float32Array): number {
  let squares = 0;
  for (const value of row) squares += value * value;
  return Math.sqrt(squares);
}

function summed({ bytes, from, first, width, tokens, factors }: Rows): Float32Array {
  const values = decodeFloats(bytes, from);
  const height = values.length / width;
  for (const [at, id] of tokens?.ids.entries() ?? []) {
    if (tokens && id >= first && id < first + height)
      values.set(tokens.rows.subarray(at * width, (at + 1) * width), (id - first) * width);
  }
  if (!factors) return values;

  const { rank, scale } = factors;
  const left = Float64Array.from(factors.left.subarray(first * rank, (first + height) * rank), (it) => it * scale);
  const right = new Float64Array(factors.right);
  const [down, across] = [height - (height % 3), width - (width % 4)];
  for (let start = 0; start < across; start += CACHED_COLUMNS) {
    const end = Math.min(across, start + CACHED_COLUMNS);
    for (let row = 0; row < down; row += 3) addTiles(values, left, right, { row, start, end, width, rank });
  }
  for (let row = 0; row < height; row++) {
    for (let column = row < down ? across : 0; column < width; column++) {
      let sum = values[row * width + column] ?? 0;
      for (let at = 0; at < rank; at++) sum += (left[row * rank + at] ?? 0) * (right[column * rank + at] ?? 0);
      values[row * width + column] = sum;
    }
  }
  return values;
}

/** Nearly all the time is spent here. Three rows by four columns keep twelve sums in registers for every seven loads. */
function addTiles(
  values: Float32Array,
  left: Float64Array,
  right: Float64Array,
  { row, start, end, width, rank }: Record<'row' | 'start' | 'end' | 'width' | 'rank', number>,
): void {
  for (let column = start; column < end; column += 4) {
    // prettier-ignore
    let t0 = 0, t1 = 0, t2 = 0, t3 = 0, m0 = 0, m1 = 0, m2 = 0, m3 = 0, b0 = 0, b1 = 0, b2 = 0, b3 = 0;
    for (let l = row * rank, r = column * rank, last = l + rank; l < last; l++, r++) {
      const top = left[l] ?? 0;
      const middle = left[l + rank] ?? 0;
      const bottom = left[l + 2 * rank] ?? 0;
      const r0 = right[r] ?? 0;
      t0 += top * r0;
      m0 += middle * r0;
      b0 += bottom * r0;
      const r1 = right[r + rank] ?? 0;
      t1 += top * r1;
      m1 += middle * r1;
      b1 += bottom * r1;
      const r2 = right[r + 2 * rank] ?? 0;
      t2 += top * r2;
      m2 += middle * r2;
      b2 += bottom * r2;
      const r3 = right[r + 3 * rank] ?? 0;
      t3 += top * r3;
      m3 += middle * r3;
      b3 += bottom * r3;
    }
    addFour(values, row * width + column, t0, t1, t2, t3);
    addFour(values, (row + 1) * width + column, m0, m1, m2, m3);
    addFour(values, (row + 2) * width + column, b0, b1, b2, b3);
  }
}

function addFour(values: Float32Array, at: number, a: number, b: number, c: number, d: number): void {
  values[at] = (values[at] ?? 0) + a;
  values[at + 1] = (values[at + 1] ?? 0) + b;
  values[at + 2] = (values[at + 2] ?? 0) + c;
  values[at + 3] = (values[at + 3] ?? 0) + d;
}
