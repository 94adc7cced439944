import { GGUF_HEAD_BITS, GGUF_TYPES, type GgufType, bitsIn, isGgufType } from './types.js';
import type { Recipe } from '../recipe.js';
import { elementCount } from '../../model/safetensors.js';
import { Refusal } from '../../support/errors.js';
import { TENSOR_TYPES, storedBytes, type TensorType } from './ggml.js';
import { headOf, type Dimensions } from './tensor-slots.js';

export interface TypedTensor {
  name: string;
  shape: number[];
  type: TensorType;
}

const HEAD_TYPES: readonly TensorType[] = ['Q2_K', 'Q3_K', 'Q4_K', 'Q5_K', 'Q6_K', 'Q8_0'];

/** What llama.cpp uses where a row is not a whole number of 256-weight blocks. */
const NARROW_TYPES: Partial<Record<TensorType, TensorType>> = {
  Q2_K: 'Q4_0',
  Q3_K: 'Q4_0',
  IQ4_XS: 'IQ4_NL',
  Q4_K: 'Q5_0',
  Q5_K: 'Q5_1',
  Q6_K: 'Q8_0',
};

/** Predicts the type that llama.cpp gives each tensor. `verify` checks every real output against this. */
export function mixOf(model: Dimensions, tensors: readonly TypedTensor[], recipe: Recipe): TypedTensor[] {
  const fileType = fileTypeOf(recipe);
  const head = headOf(tensors).name;
  return tensors.map((tensor) => {
    const { name, shape } = tensor;
    const type = name === head ? headTypeOf(tensor, recipe) : fitted(bodyType(model, name, fileType), shape);
    return { name, shape, type };
  });
}

export function headTypeOf({ shape, type }: Omit<TypedTensor, 'name'>, { headBits }: Recipe): TensorType {
  return fitted(HEAD_TYPES.find((it) => bitsIn(it) === headBits) ?? (type === 'BF16' ? 'BF16' : 'F16'), shape);
}

/** Returns the wanted type, or llama.cpp's fallback if the shape does not suit it. */
export function fitted(wanted: TensorType, shape: number[]): TensorType {
  const width = shape.slice(1).at(-1);
  if (width === undefined) return 'F32';
  return [wanted, NARROW_TYPES[wanted]].find((it) => it && width % TENSOR_TYPES[it].block === 0) ?? 'F16';
}

export function bytesOf(tensor: Omit<TypedTensor, 'name'>): number {
  return storedBytes(tensor.type, elementCount(tensor));
}

export function fileTypeOf({ label, headBits }: Recipe): GgufType {
  if (!isGgufType(label)) throw new Refusal('invalid_bpw', `${label} is not a GGUF type. Try Q4_K_M.`);
  if (!GGUF_HEAD_BITS.includes(headBits)) {
    throw new Refusal('invalid_head_bits', `GGUF has no ${headBits}-bit head. Use ${GGUF_HEAD_BITS.join(', ')}.`);
  }
  return label;
}

type Upgrades = Partial<Record<GgufType, TensorType | false>>;

/** The tensors that suffer most from rounding get more bits than the rest. */
function bodyType(model: Dimensions, name: string, fileType: GgufType): TensorType {
  const [, index, role] = name.split('.');
  const layer = Number(index);
  const eighth = Math.floor(model.layers / 8);
  const favoured = layer < eighth || layer >= Math.floor((7 * model.layers) / 8) || (layer - eighth) % 3 === 2;
  const grouped = model.heads >= 4 * model.kvHeads;
  const shared: Upgrades = { Q3_K_L: 'Q5_K', Q4_K_M: favoured && 'Q6_K', Q5_K_M: favoured && 'Q6_K' };
  const upgrades: Partial<Record<string, Upgrades>> = {
    attn_v: {
      ...shared,
      Q2_K: grouped ? 'Q4_K' : 'Q3_K',
      Q3_K_M: layer < 2 ? 'Q5_K' : 'Q4_K',
      IQ4_XS: grouped && 'Q5_K',
      IQ4_NL: grouped && 'Q5_K',
      Q4_K_S: layer < 4 && 'Q5_K',
    },
    ffn_down: {
      ...shared,
      Q2_K: 'Q3_K',
      Q3_K_M: layer < Math.floor(model.layers / 16) ? 'Q5_K' : 'Q4_K',
      IQ4_XS: layer < eighth && 'Q5_K',
      IQ4_NL: layer < eighth && 'Q5_K',
      Q4_K_S: layer < eighth && 'Q5_K',
    },
    attn_output: { Q2_K: 'Q3_K', Q3_K_M: 'Q4_K', Q3_K_L: 'Q5_K' },
  };
  const type = upgrades[role ?? '']?.[fileType] || GGUF_TYPES[fileType].base;
  return role === 'attn_v' && is70B(model) && (type === 'Q3_K' || type === 'Q4_K') ? 'Q5_K' : type;
}

/** llama.cpp knows a 70B model by its depth. */
function is70B({ family, layers, heads, kvHeads }: Dimensions): boolean {
  return layers === 80 && (family === 'qwen2' || (family === 'llama' && heads !== kvHeads));
}
