import { z } from 'zod';
import { encodeFloats } from '../../../model/floats.js';
import { type ComputeTensor, type Draft, type Mend, architectureOf, objectAt } from '../../../model/mends/mend.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import { Refusal } from '../../../support/errors.js';
import { plural, truncate } from '../../../support/format.js';

/** ExLlamaV3 cuts these into their parts without their scales. MiMo's have a reader of their own. */
const FUSED_MATRIX = /\.(qkv_proj|gate_up_proj)\.weight$/;
const USUAL_BLOCK = 128;
const CHUNK_WEIGHTS = 2 ** 20;

const SCALE_READERS: Partial<Record<string, (bytes: Buffer, index: number) => number>> = {
  F32: (bytes, index) => bytes.readFloatLE(4 * index),
  BF16: (bytes, index) => new Float32Array(Uint32Array.of(bytes.readUInt16LE(2 * index) << 16).buffer)[0] ?? NaN,
  F8_E8M0: (bytes, index) => 2 ** (bytes.readUInt8(index) - 127),
};

/** A stack of matrices, each scaled in blocks. */
interface Grid {
  rows: number;
  columns: number;
  blockRows: number;
  blockColumns: number;
}

/** ExLlamaV3 applies only the first scale of a fused expert, and KL cannot show it, as it measures the source so too. */
export const fp8Scales: Mend = {
  code: 'fp8_scales',
  apply(draft) {
    const byName = new Map(draft.tensors.map((tensor) => [tensor.name, tensor]));
    const applied = new Set<Tensor>();
    const tensors = draft.tensors.map((tensor) => {
      const scale = byName.get(`${tensor.name}_scale_inv`) ?? byName.get(`${tensor.name}_scale`);
      if (tensor.dtype !== 'F8_E4M3' || !scale || !isMisread(tensor, scale, draft)) return tensor;
      const widened = { ...tensor, dtype: 'BF16', sizeBytes: 2 * tensor.sizeBytes };
      draft.computed.set(widened, scaled(tensor, scale, draft));
      applied.add(scale);
      return widened;
    });
    if (applied.size === 0) return undefined;
    draft.tensors = tensors.filter((tensor) => !applied.has(tensor));
    return `ExLlamaV3 would misread the scales of ${plural(applied.size, 'FP8 tensor')}, so they were applied beforehand, in BF16.`;
  },
};

function isMisread({ name, shape }: Tensor, scale: Tensor, draft: Draft): boolean {
  const isInverse = scale.name.endsWith('_inv');
  if (shape.length === 3) return !isInverse || elementCount(scale) !== shape[0];
  if (shape.length !== 2 || architectureOf(draft).startsWith('MiMoV2')) return false;
  const hasUsualBlocks = shape.every((size, at) => scale.shape[at] === Math.ceil(size / USUAL_BLOCK));
  return FUSED_MATRIX.test(name) || (isInverse && scale.shape.length > 0 && !hasUsualBlocks);
}

function gridOf(weight: Tensor, scale: Tensor, { config }: Draft): Grid | undefined {
  const [rows = 0, columns = 0] = weight.shape.slice(-2);
  const matrices = elementCount({ shape: weight.shape.slice(0, -2) });
  if (elementCount(scale) === matrices) return { rows, columns, blockRows: rows, blockColumns: columns };
  const [down = 0, across = 0] = scale.shape.slice(-2);
  if (scale.shape.length !== weight.shape.length || elementCount(scale) !== matrices * down * across) return undefined;

  const declared = objectAt(config, 'quantization_config')?.weight_block_size;
  const block = z.array(z.int().positive()).safeParse(declared).data ?? [];
  const sizeOf = (size: number, count: number, usual = USUAL_BLOCK): number =>
    Math.ceil(size / usual) === count ? usual : size / count;
  const [blockRows, blockColumns] = [sizeOf(rows, down, block[0]), sizeOf(columns, across, block[1])];
  return [blockRows, blockColumns].every(Number.isInteger) ? { rows, columns, blockRows, blockColumns } : undefined;
}

function scaled(weight: Tensor, scale: Tensor, draft: Draft): ComputeTensor {
  const [grid, readScale] = [gridOf(weight, scale, draft), SCALE_READERS[scale.dtype]];
  if (!grid || !readScale) {
    const message = `ExLlamaV3 would misread the FP8 scales of ${truncate(weight.name, 120)}, which are in a layout that we do not know. Link a BF16 or F16 copy of the model instead.`;
    throw new Refusal('unsupported_weights', message);
  }
  const { rows, columns, blockRows, blockColumns } = grid;
  const [down, across] = [Math.ceil(rows / blockRows), Math.ceil(columns / blockColumns)];
  const scaleBytes = scale.sizeBytes / elementCount(scale);

  return async function* (source) {
    const values = Float32Array.from({ length: 256 }, (_, byte) => decodeE4m3(byte));
    const step = Math.ceil(CHUNK_WEIGHTS / columns);
    for (let first = 0; first * columns < weight.sizeBytes; first += step) {
      const count = Math.min(step, weight.sizeBytes / columns - first);
      const bandOf = (row: number): number => Math.floor(row / rows) * down + Math.floor((row % rows) / blockRows);
      const [firstBand, bands] = [bandOf(first), bandOf(first + count - 1) - bandOf(first) + 1];
      const bytes = await source.read(weight.file, weight.offset + first * columns, count * columns);
      const bandBytes = across * scaleBytes;
      const stored = await source.read(scale.file, scale.offset + firstBand * bandBytes, bands * bandBytes);
      const scales = Float32Array.from({ length: bands * across }, (_, index) => readScale(stored, index));

      const products = new Float32Array(bytes.length);
      for (let row = 0; row < count; row++) {
        for (let block = 0; block < across; block++) {
          const factor = scales[(bandOf(first + row) - firstBand) * across + block] ?? NaN;
          const end = row * columns + Math.min(columns, (block + 1) * blockColumns);
          for (let at = row * columns + block * blockColumns; at < end; at++)
            products[at] = (values[bytes[at] ?? 0] ?? NaN) * factor;
        }
      }
      yield encodeFloats(products, 'BF16');
    }
  };
}

/** This variant has no infinity, and one NaN of each sign. */
function decodeE4m3(byte: number): number {
  const [exponent, fraction] = [(byte >> 3) & 15, (byte & 7) / 8];
  if ((byte & 127) === 127) return NaN;
  return (byte & 128 ? -1 : 1) * (exponent === 0 ? fraction * 2 ** -6 : (1 + fraction) * 2 ** (exponent - 7));
}
