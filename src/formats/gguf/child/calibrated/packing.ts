// Where each of ggml's types keeps the codes and scales of a block.
import { TENSOR_TYPES, type TensorType } from '../../../../llama/ggml.js';
import { encodeFloats } from '../../../../model/floats.js';
import type { Grid, Rounded } from '../../../../quantization/codec.js';

/**
 * Some bits of each of a block's numbers, from the byte `offset` on. Each run of `span` numbers takes the next `bits` of
 * the same `span` bytes, until those are full. A list of planes holds the low bits first.
 */
type Plane = [offset: number, bits: number, span: number];

/** A block's scales and offsets, as whole numbers of their units. */
interface Counts {
  scales: Int32Array;
  offsets: Int32Array;
}

interface BlockLayout extends Omit<Grid, 'pack'> {
  /** Added to each code before it is stored. */
  codeBias?: number;
  codes: Plane[];
  /** Where the 16-bit floats lie: the block's unit or its only scale, and then the same for offsets. */
  floatsAt: number;
  writeCounts?: (bytes: Uint8Array, start: number, counts: Counts) => void;
}

const IQ4_LEVELS = [-127, -104, -83, -65, -49, -35, -22, -10, 1, 13, 25, 38, 53, 69, 89, 113];
const SIX_BITS = { signed: { fewest: -32, most: 31 }, unsigned: { fewest: 0, most: 63 } };

// prettier-ignore
const LAYOUTS: Partial<Record<TensorType, BlockLayout>> = {
  Q4_0: { ...centred(16, 32), floatsAt: 0, codes: [[2, 4, 16]] },
  Q4_1: { ...withOffsets(16, 32), floatsAt: 0, codes: [[4, 4, 16]] },
  Q5_0: { ...centred(32, 32), floatsAt: 0, codes: [[6, 4, 16], [2, 1, 1]] },
  Q5_1: { ...withOffsets(32, 32), floatsAt: 0, codes: [[8, 4, 16], [4, 1, 1]] },
  Q8_0: { ...centred(255, 32), floatsAt: 0, codes: [[2, 8, 32]], codeBias: -127 },
  IQ4_NL: { ...centred(16, 32), levels: IQ4_LEVELS, floatsAt: 0, codes: [[2, 4, 16]] },
  IQ4_XS: {
    ...centred(16, 32), levels: IQ4_LEVELS, units: SIX_BITS.signed, floatsAt: 0, codes: [[8, 4, 16]],
    writeCounts: inPlanes([[4, 4, 1], [2, 2, 1]], 32),
  },
  Q2_K: {
    ...withOffsets(4, 16), units: { fewest: 0, most: 15 }, floatsAt: 80, codes: [[16, 2, 32]],
    writeCounts: (bytes, start, { scales, offsets }) => bytes.set(scales.map((it, at) => it | (offsets[at]! << 4)), start),
  },
  Q3_K: {
    ...centred(8, 16), units: SIX_BITS.signed, floatsAt: 108, codes: [[32, 2, 32], [0, 1, 32]],
    writeCounts: inPlanes([[96, 4, 8], [104, 2, 4]], 32),
  },
  Q4_K: { ...withOffsets(16, 32), units: SIX_BITS.unsigned, floatsAt: 0, codes: [[16, 4, 32]], writeCounts: inTwelveBytes },
  Q5_K: {
    ...withOffsets(32, 32), units: SIX_BITS.unsigned, floatsAt: 0, codes: [[48, 4, 32], [16, 1, 32]],
    writeCounts: inTwelveBytes,
  },
  Q6_K: {
    ...centred(64, 16), units: { fewest: -128, most: 127 }, floatsAt: 208, codes: [[0, 4, 64], [128, 2, 32]],
    writeCounts: inPlanes([[192, 8, 16]], 0),
  },
};

/** There is none for the I-quants that code several weights together, or for floats. */
export function gridOf(type: TensorType): Grid | undefined {
  const layout = LAYOUTS[type];
  return layout && { ...layout, pack: (rounded) => pack(type, layout, rounded) };
}

function centred(count: number, groupSize: number): Omit<Grid, 'pack'> {
  return { levels: Array.from({ length: count }, (_, code) => code - (count >> 1)), groupSize, hasOffsets: false };
}

function withOffsets(count: number, groupSize: number): Omit<Grid, 'pack'> {
  return { levels: Array.from({ length: count }, (_, code) => code), groupSize, hasOffsets: true };
}

function pack(type: TensorType, layout: BlockLayout, { codes, scales, units }: Rounded): Uint8Array {
  const { block, bytes: blockBytes } = TENSOR_TYPES[type];
  const [blocks, groups] = [codes.length / block, block / layout.groupSize];
  const bytes = new Uint8Array(blocks * blockBytes);
  writePlanes(bytes, blockBytes, codes, block, layout.codes, layout.codeBias ?? 0);

  // A K-quant subtracts its offsets, so their unit is stored without its sign.
  const floats = encodeFloats(layout.units ? units.map(Math.abs) : scales, 'F16');
  const floatBytes = layout.hasOffsets ? 4 : 2;
  const counts = { scales: new Int32Array(groups), offsets: new Int32Array(groups) };
  for (let at = 0; at < blocks; at++) {
    for (let byte = 0; byte < floatBytes; byte++)
      bytes[at * blockBytes + layout.floatsAt + byte] = floats[4 * at + byte]!;
    if (!layout.writeCounts) continue;
    // A unit of zero gives NaN, which is stored as zero.
    for (let group = 0, from = 2 * at * groups; group < groups; group++, from += 2) {
      counts.scales[group] = Math.round(scales[from]! / units[2 * at]!);
      counts.offsets[group] = Math.round(scales[from + 1]! / units[2 * at + 1]!);
    }
    layout.writeCounts(bytes, at * blockBytes, counts);
  }
  return bytes;
}

/** For each number of a block, the byte that a plane puts it in and how far it is shifted there. */
function placesOf([offset, bits, span]: Plane, count: number): Record<'places' | 'shifts', Int32Array> {
  const runs = Int32Array.from({ length: count }, (_, at) => at / span);
  return {
    places: runs.map((run, at) => offset + span * Math.floor((run * bits) / 8) + (at % span)),
    shifts: runs.map((run) => (run * bits) % 8),
  };
}

function writePlanes(
  bytes: Uint8Array,
  blockBytes: number,
  codes: Uint8Array,
  block: number,
  planes: readonly Plane[],
  bias: number,
): void {
  const words = new Int32Array(codes.buffer, codes.byteOffset, codes.length / 4);
  const view = new DataView(bytes.buffer);
  let low = 0;
  for (const plane of planes) {
    const [{ places, shifts }, mask] = [placesOf(plane, block), (1 << plane[1]) - 1];
    // Four neighbours mostly go to four neighbouring bytes, and can then be moved at once.
    const step = plane[2] % 4 === 0 && bias === 0 ? 4 : 1;
    for (let start = 0, from = 0; start < bytes.length; start += blockBytes) {
      for (let at = 0; at < block; at += step, from += step) {
        const to = start + places[at]!;
        if (step === 1) bytes[to]! |= (((codes[from]! + bias) >> low) & mask) << shifts[at]!;
        else {
          const four = ((words[from >> 2]! >> low) & (mask * 0x01010101)) << shifts[at]!;
          view.setInt32(to, view.getInt32(to, true) | four, true);
        }
      }
    }
    low += plane[1];
  }
}

/** For types that have scales only, of which a block has at most sixteen. */
function inPlanes(planes: readonly Plane[], bias: number): BlockLayout['writeCounts'] {
  const placed = planes.map((plane) => ({ ...placesOf(plane, 16), bits: plane[1] }));
  return (bytes, start, { scales }) => {
    let low = 0;
    for (const { places, shifts, bits } of placed) {
      for (let at = 0; at < scales.length; at++)
        bytes[start + places[at]!]! |= (((scales[at]! + bias) >> low) & ((1 << bits) - 1)) << shifts[at]!;
      low += bits;
    }
  };
}

/** The first four scales and offsets have a byte each. The last four fill those bytes up, and four more. */
function inTwelveBytes(bytes: Uint8Array, start: number, { scales, offsets }: Counts): void {
  for (let at = 0; at < 4; at++) {
    const [scale, offset] = [scales[at + 4]!, offsets[at + 4]!];
    bytes[start + 4 + at] = scales[at]! | ((scale >> 4) << 6);
    bytes[start + 8 + at] = offsets[at]! | ((offset >> 4) << 6);
    bytes[start + 12 + at] = (scale & 15) | ((offset & 15) << 4);
  }
}
