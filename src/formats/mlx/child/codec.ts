import type { Algebra } from '../../../llama/algebra.js';
import { type FloatType, decodeFloats, encodeFloats } from '../../../model/floats.js';
import type { Codec, CodecOf, Rounded } from '../../../quantization/codec.js';
import { tensorTypeSchema } from '../../gguf/calibration-results.js';
import { ggmlCodecs } from '../../gguf/child/calibrated/codec.js';
import { type Scheme, bytesIn } from '../schemes.js';
import { roundThroughZero } from './plain-rounding.js';

export type HalfType = 'F16' | 'BF16';

/** The three tensors of a module, or of some of its groups. */
export type Packed = Record<'codes' | 'scales' | 'biases', Uint8Array>;

const TYPE_NAME = /^MLX_(\d)_(\d+)_(B?F16)$/;

/** The name by which the numerical code knows a scheme. */
export function typeOfScheme({ bits, group_size }: Scheme, half: HalfType): string {
  return `MLX_${bits}_${group_size}_${half}`;
}

export function schemeOfType(type: string): Scheme | undefined {
  const [, bits, group] = TYPE_NAME.exec(type) ?? [];
  return bits === undefined ? undefined : { group_size: Number(group), bits: Number(bits) };
}

/** ggml's types are among them, as the source and its sensitivities are in those. */
export function mlxCodecs(algebra: Algebra): CodecOf {
  const ofGgml = ggmlCodecs(algebra);
  return (type) => {
    const scheme = schemeOfType(type);
    return scheme ? codecOf(scheme, type.endsWith('BF16') ? 'BF16' : 'F16') : ofGgml(tensorTypeSchema.parse(type));
  };
}

/** Until a tensor is saved, each group's codes are followed by its scale and its bias, so that rows stand alone. */
function codecOf(scheme: Scheme, half: HalfType): Codec {
  const toRun = (bytes: Uint8Array): Uint8Array => dequantize(splitGroups(bytes, scheme), scheme, half);
  const pack = ({ codes, scales }: Pick<Rounded, 'codes' | 'scales'>): Uint8Array =>
    packGroups(codes, encodeFloats(scales, half), scheme);
  return {
    bytesOf: (weights) => bytesIn(scheme, weights),
    encode: (values) => pack(roundThroughZero(values, scheme, half)),
    decode(bytes, into) {
      const values = decodeFloats(toRun(bytes), half);
      into?.set(values);
      return into ?? values;
    },
    runsAs: half,
    toRun,
    grid: {
      levels: Array.from({ length: 2 ** scheme.bits }, (_, code) => code),
      groupSize: scheme.group_size,
      hasOffsets: true,
      hasBrainFloats: half === 'BF16',
      pack,
    },
  };
}

/** Codes are one stream of bits, the lowest first. `pairs` has four bytes for each group. */
function packGroups(codes: Uint8Array, pairs: Uint8Array, scheme: Scheme): Uint8Array {
  const { bits, group_size: size } = scheme;
  const bytes = new Uint8Array(bytesIn(scheme, codes.length));
  for (let from = 0, to = 0, pair = 0; from < codes.length;) {
    for (let held = 0, count = 0, end = from + size; from < end; from++) {
      held |= codes[from]! << count;
      count += bits;
      if (count < 8) continue;
      bytes[to++] = held;
      held >>= 8;
      count -= 8;
    }
    for (const end = pair + 4; pair < end; pair++) bytes[to++] = pairs[pair]!;
  }
  return bytes;
}

export function splitGroups(bytes: Uint8Array, scheme: Scheme): Packed {
  const groupBytes = bytesIn(scheme, scheme.group_size);
  const groups = bytes.length / groupBytes;
  const [codes, scales, biases] = [
    new Uint8Array(bytes.length - 4 * groups),
    new Uint8Array(2 * groups),
    new Uint8Array(2 * groups),
  ];
  for (let group = 0, from = 0, to = 0; group < groups; group++) {
    for (const end = from + groupBytes - 4; from < end; from++) codes[to++] = bytes[from]!;
    for (let byte = 0; byte < 2; byte++) scales[2 * group + byte] = bytes[from++]!;
    for (let byte = 0; byte < 2; byte++) biases[2 * group + byte] = bytes[from++]!;
  }
  return { codes, scales, biases };
}

/** The weights in the type of their scales. MLX rounds to that type after multiplying, and again after adding. */
export function dequantize(
  { codes, ...packed }: Packed,
  { bits, group_size: size }: Scheme,
  type: FloatType,
): Uint8Array {
  const [scales, biases] = [decodeFloats(packed.scales, type), decodeFloats(packed.biases, type)];
  const [products, mask] = [new Float32Array(scales.length * size), 2 ** bits - 1];
  for (let group = 0, at = 0, from = 0, held = 0, count = 0; group < scales.length; group++) {
    for (const scale = scales[group]!, end = at + size; at < end; at++) {
      if (count < bits) {
        held |= codes[from++]! << count;
        count += 8;
      }
      products[at] = scale * (held & mask);
      held >>= bits;
      count -= bits;
    }
  }
  const values = decodeFloats(encodeFloats(products, type), type);
  for (let group = 0, at = 0; group < biases.length; group++) {
    for (const bias = biases[group]!, end = at + size; at < end; at++) values[at]! += bias;
  }
  return encodeFloats(values, type);
}
