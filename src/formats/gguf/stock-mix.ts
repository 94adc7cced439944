import { GGUF_HEAD_BITS, GGUF_TYPES, type GgufType, bitsIn, isGgufType } from './types.js';
import type { Recipe } from '../recipe.js';
import { elementCount } from '../../model/safetensors.js';
import { Refusal } from '../../support/errors.js';
import { TENSOR_TYPES, storedBytes, type TensorType } from '../../llama/ggml.js';
import { isCalibrated } from './recipe.js';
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
  Q4_K: 'Q5_0',
  Q5_K: 'Q5_1',
  Q6_K: 'Q8_0',
};

/** Predicts the type that llama.cpp gives each tensor. `verify` checks every real output against this. */
export function mixOf(model: Dimensions, tensors: readonly TypedTensor[], recipe: Recipe): TypedTensor[] {
  const head = headOf(tensors).name;
  return tensors.map((tensor) => {
    const { name, shape } = tensor;
    const type = name === head ? headTypeOf(tensor, recipe) : fitted(bodyType(model, name, recipe), shape);
    return { name, shape, type };
  });
}

export function headTypeOf({ shape, type }: Omit<TypedTensor, 'name'>, { label, headBits }: Recipe): TensorType {
  const whole = type === 'BF16' || label === 'BF16' ? 'BF16' : 'F16';
  return fitted(HEAD_TYPES.find((it) => bitsIn(it) === headBits) ?? whole, shape);
}

/** Returns the wanted type, or llama.cpp's fallback if the shape does not suit it. */
export function fitted(wanted: TensorType, shape: number[]): TensorType {
  const width = shape.slice(1).at(-1);
  if (width === undefined) return 'F32';
  return (
    [wanted, wanted.startsWith('IQ') ? 'IQ4_NL' : NARROW_TYPES[wanted]].find(
      (it) => it && width % TENSOR_TYPES[it].block === 0,
    ) ?? 'F16'
  );
}

export function bytesOf(tensor: Omit<TypedTensor, 'name'>): number {
  return storedBytes(tensor.type, elementCount(tensor));
}

export function fileTypeOf(recipe: Recipe): GgufType {
  // A size may follow the type.
  const [{ headBits }, [label = '']] = [recipe, recipe.label.split('-')];
  if (!isGgufType(label)) throw new Refusal('invalid_bpw', `${label} is not a GGUF type. Try Q4_K_M.`);
  if (!GGUF_HEAD_BITS.includes(headBits)) {
    throw new Refusal('invalid_head_bits', `GGUF has no ${headBits}-bit head. Use ${GGUF_HEAD_BITS.join(', ')}.`);
  }
  return label;
}

type Upgrades = Partial<Record<GgufType, TensorType | false>>;

/** The tensors that suffer most from rounding get more bits than the rest, and some that suffer least get fewer. */
function bodyType(model: Dimensions, name: string, recipe: Recipe): TensorType {
  const [fileType, calibrated] = [fileTypeOf(recipe), isCalibrated(recipe)];
  const [first, index, role = first] = name.split('.');
  const layer = Number(index);
  const eighth = Math.floor(model.layers / 8);
  const [early, late] = [layer < eighth, layer >= Math.floor((7 * model.layers) / 8)];
  const favoured = early || late || (layer - eighth) % 3 === 2;
  const grouped = model.heads >= 4 * model.kvHeads;
  const shared: Upgrades = { Q3_K_L: 'Q5_K', Q4_K_M: favoured && 'Q6_K', Q5_K_M: favoured && 'Q6_K' };
  const smallest = (lower: TensorType | false, higher: TensorType | false): Upgrades => ({
    ...{ IQ1_S: lower, IQ1_M: lower, IQ2_XXS: lower, IQ2_XS: lower },
    ...{ IQ2_S: higher, IQ2_M: higher },
  });
  const queries: Upgrades = { IQ3_XXS: 'IQ2_S', IQ3_XS: 'IQ3_XXS' };
  const gates: Upgrades = { IQ3_XS: !early && !late && 'IQ3_XXS' };
  const upgrades: Partial<Record<string, Upgrades>> = {
    token_embd: { ...smallest('Q2_K', 'IQ3_S'), IQ3_XXS: 'IQ3_S' },
    ...{ attn_q: queries, attn_k: queries, ffn_gate: gates, ffn_up: gates },
    attn_v: {
      ...shared,
      ...(grouped ? smallest('Q4_K', 'Q4_K') : smallest('Q2_K', 'IQ3_S')),
      ...(grouped && {
        Q2_K_S: 'Q4_K',
        IQ3_XXS: 'Q4_K',
        IQ3_XS: 'Q4_K',
        IQ3_S: 'Q4_K',
        IQ4_XS: 'Q5_K',
        IQ4_NL: 'Q5_K',
      }),
      Q2_K: grouped ? 'Q4_K' : 'Q3_K',
      IQ3_M: 'Q4_K',
      Q3_K_M: layer < 2 ? 'Q5_K' : 'Q4_K',
      Q4_K_S: layer < 4 && 'Q5_K',
    },
    ffn_down: {
      ...shared,
      ...(early && { ...smallest('Q2_K', 'IQ3_S'), Q2_K_S: 'Q4_K', IQ3_M: 'Q4_K', Q4_K_S: 'Q5_K' }),
      ...(early && (calibrated ? { Q4_0: 'Q4_1', Q5_0: 'Q5_1' } : { IQ4_XS: 'Q5_K', IQ4_NL: 'Q5_K' })),
      Q2_K: 'Q3_K',
      Q3_K_M: layer < Math.floor(model.layers / 16) ? 'Q5_K' : 'Q4_K',
    },
    attn_output: {
      ...{ IQ1_S: 'IQ2_XXS', IQ1_M: 'IQ2_XXS', IQ2_S: 'IQ3_S', IQ2_M: 'IQ3_S', IQ3_XXS: 'IQ3_S', IQ3_M: 'Q4_K' },
      ...{ Q2_K: 'Q3_K', Q3_K_M: 'Q4_K', Q3_K_L: 'Q5_K' },
    },
  };
  const type = upgrades[role ?? '']?.[fileType] || GGUF_TYPES[fileType].base;
  const isSmallest = fileType in smallest(false, false);
  return role === 'attn_v' && is70B(model) && !isSmallest && (type === 'Q3_K' || type === 'Q4_K') ? 'Q5_K' : type;
}

/** llama.cpp knows a 70B model by its depth. */
function is70B({ family, layers, heads, kvHeads }: Dimensions): boolean {
  return layers === 80 && (family === 'qwen2' || (family === 'llama' && heads !== kvHeads));
}
