import { truncate } from '../../support/format.js';
import { invalidBitrate } from '../bitrates.js';
import type { Bitrate, Preset, Profile } from '../recipe.js';

interface VllmType {
  bits: number;
  /** llm-compressor's name for it. */
  scheme: string;
  /** As `config.json` describes the weights. */
  weights: { format: string; type: 'int' | 'float' };
  /** The sizes that a group of weights may have, the best first. Without any, a row has one scale. */
  groupSizes: readonly number[];
  scaleBytes: number;
  /** The GPUs that run it. */
  hardware: string;
}

const PACKED = { format: 'pack-quantized', type: 'int' } as const;
const ANY_RECENT_GPU = 'NVIDIA cards from Turing (RTX 20, T4) on';

export const VLLM_TYPES = {
  W4A16: {
    bits: 4,
    scheme: 'W4A16',
    weights: PACKED,
    groupSizes: [128, 64, 32],
    scaleBytes: 2,
    hardware: ANY_RECENT_GPU,
  },
  NVFP4: {
    ...{
      bits: 4,
      scheme: 'NVFP4',
      weights: { format: 'nvfp4-pack-quantized', type: 'float' },
      groupSizes: [16],
      scaleBytes: 1,
    },
    hardware: 'Blackwell cards (RTX 50, B200), and on earlier ones only with 16-bit activations',
  },
  W8A16: {
    bits: 8,
    scheme: 'W8A16',
    weights: PACKED,
    groupSizes: [128, 64, 32],
    scaleBytes: 2,
    hardware: ANY_RECENT_GPU,
  },
  FP8: {
    ...{
      bits: 8,
      scheme: 'FP8_DYNAMIC',
      weights: { format: 'float-quantized', type: 'float' },
      groupSizes: [],
      scaleBytes: 2,
    },
    hardware:
      'Ada, Hopper and Blackwell cards (RTX 40, L4, H100) and the MI300, and on Ampere only with 16-bit activations',
  },
} as const satisfies Record<string, VllmType>;
type TypeName = keyof typeof VLLM_TYPES;

const ALIASES: Partial<Record<string, TypeName>> = {
  ...{ '4': 'W4A16', INT4: 'W4A16', GPTQ: 'W4A16', VLLM: 'W4A16', '8': 'W8A16', INT8: 'W8A16' },
  ...{ FP8DYNAMIC: 'FP8', FP4: 'NVFP4' },
};
/** Other people's names, each with our nearest type and the reason why that will do. */
const BORROWED: [name: RegExp, nearest: TypeName, why: string][] = [
  [
    /^(AWQ|AUTOROUND|BNB|NF4|GPTQ.*4|W4A)/,
    'W4A16',
    'has 4-bit weights too, is calibrated with GPTQ, and runs in the same kernels',
  ],
  [/^MXFP4|^NVFP4/, 'NVFP4', 'has 4-bit floats too'],
  [/^(W8A8|FP8|MXFP8)/, 'FP8', 'has 8-bit weights and activations too'],
  [/^GPTQ/, 'W8A16', 'has 8-bit weights too'],
];
const ROWS = { fast: 8, auto: 64, balanced: 64, quality: 128 };
const ROW_TOKENS = 512;
export const HEAD_BITS = 16;

export function looksLikeVllmType(word: string): boolean {
  return /^(w\d+a\d|int[48]|(nv|mx)?fp[48]|awq|gptq|auto-?round|bnb|nf4|vllm)/i.test(word);
}

export function parseVllmType(word: string): Bitrate {
  const bare = word.toUpperCase().replace(/\.0+$|[_-]/g, '');
  const name = Object.keys(VLLM_TYPES).find((it): it is TypeName => it === (ALIASES[bare] ?? bare));
  if (name) return { label: name, bits: VLLM_TYPES[name].bits };

  const [, nearest, why] = BORROWED.find(([pattern]) => pattern.test(bare)) ?? [];
  const next = nearest
    ? `Our nearest equal is ${nearest}, which ${why ?? ''}.`
    : `Give ${Object.keys(VLLM_TYPES).join(', ')}, 4 or 8.`;
  throw invalidBitrate(`"${truncate(word, 30)}" is not a vLLM type that can be made here. ${next}`);
}

export function vllmTypeOf({ label }: { label: string }): VllmType {
  return VLLM_TYPES[parseVllmType(label).label as TypeName];
}

/** Eight bits lose too little to be worth calibrating. NVFP4 needs some text for its activations' scales in any case. */
export function presetOf(profile: Profile, { label, bits }: Bitrate): Preset {
  const isRerounded = bits === 4 && profile !== 'fast';
  if (!isRerounded && label !== 'NVFP4') return { headBits: HEAD_BITS, calRows: null, calCols: null };
  return { headBits: HEAD_BITS, calRows: ROWS[profile], calCols: ROW_TOKENS, ...(isRerounded && { gptq: true }) };
}
