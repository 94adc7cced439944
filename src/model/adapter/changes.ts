import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { Tensor } from '../safetensors.js';
import { type AdapterSettings, scalingsOf, unsupportedAdapter } from './settings.js';

/** What an adapter does to one tensor, in this order. */
export interface Change {
  /** The name in the model that PEFT had loaded, which may differ from the stored one by its prefixes. */
  name: string;
  /** The base's tensor as the trainer had it, such as an embedding that was made larger. */
  saved?: Tensor;
  /** A copy that was trained whole, which wins over `saved`. */
  trained?: Tensor;
  tokens?: { ids: number[]; rows: Tensor };
  product?: Product;
}

/** `scale`·B·A is added. A bias has no A. */
export interface Product {
  a?: Tensor;
  b: Tensor;
  scale: number;
  /** For a tensor that is stored with its inputs down and its outputs across. */
  isTransposed: boolean;
  /** DoRA's length for each output. */
  magnitudes?: Tensor;
}

const ROLES = {
  a: /\.lora_A\.weight$|\.lora_embedding_A$/,
  b: /\.lora_B\.weight$|\.lora_embedding_B$/,
  bias: /\.lora_B\.bias$/,
  magnitudes: /\.lora_magnitude_vector(\.weight)?$/,
  rows: /(\.token_adapter)?\.trainable_tokens_delta$/,
};
type Roles = Partial<Record<keyof typeof ROLES, Tensor>>;
const WRAPPERS = /^(_orig_mod\.)?base_model\.model\.|_(orig_mod|fsdp_wrapped_module|checkpoint_wrapped_module)\./g;
const HOLDERS = /\.(token_adapter|base_layer|original_module|modules_to_save)(?=\.)/g;

/** Sorts an adapter's tensors by what they change. `isConv1d` tells the modules that store their matrix transposed. */
export function changesIn(
  tensors: readonly Tensor[],
  settings: AdapterSettings,
  isConv1d: (module: string) => boolean,
): Change[] {
  const changes = new Map<string, Change>();
  const add = (name: string, part: Partial<Change>): unknown =>
    changes.set(name, { name, ...changes.get(name), ...part });
  const modules = new Map<string, Roles>();
  for (const tensor of tensors) {
    const key = tensor.name.replace(WRAPPERS, '').replace(/\.default(?=\.|$)/, '');
    const [role, ending] = Object.entries(ROLES).find(([, it]) => it.test(key)) ?? [];
    const name = key.replace(ending ?? '', '').replace(HOLDERS, '');
    if (role) modules.set(name, { ...modules.get(name), [role]: tensor });
    else if (/lora_/.test(key)) throw unused(tensor);
    else add(name, isTrainedCopy(key, settings) ? { trained: tensor } : { saved: tensor });
  }

  const scalings = scalingsOf(settings, [...modules.keys()]);
  for (const [at, [module, { a, b, bias, magnitudes, rows }]] of [...modules].entries()) {
    const { rank, scale } = scalings[at] ?? { rank: 0, scale: 0 };
    if (rows) add(`${module}.weight`, { tokens: { ids: tokenIdsFor(module, settings), rows } });
    if (!a && !b && !bias && !magnitudes) continue;
    if (!a || !b) throw damaged(`${module} lacks one of its two LoRA matrices`);
    if (a.shape.length !== 2 || b.shape.length !== 2) throw unused(a);
    if (a.shape[0] !== rank || b.shape[1] !== rank)
      throw damaged(`${module} has rank ${a.shape[0]}, where adapter_config.json says ${rank}`);
    if (settings.use_dora !== (magnitudes !== undefined))
      throw damaged(`use_dora is ${settings.use_dora}, and ${module} has ${magnitudes ? 'a' : 'no'} magnitude`);
    const isTransposed = a.name.includes('lora_embedding_A') || isConv1d(module);
    add(`${module}.weight`, { product: { a, b, scale, isTransposed, magnitudes } });
    if (bias) add(`${module}.bias`, { product: { b: bias, scale, isTransposed: false } });
  }
  return [...changes.values()];
}

export function tensorsOf({ saved, trained, tokens, product }: Change): Tensor[] {
  return [trained ?? saved, tokens?.rows, product?.a, product?.b, product?.magnitudes].filter((it) => it !== undefined);
}

function isTrainedCopy(key: string, { modules_to_save: modules }: AdapterSettings): boolean {
  if (/\.(original_module|base_layer)\./.test(key)) return false;
  return key.includes('.modules_to_save.') || modules.some((module) => key.includes(`${module}.`));
}

function tokenIdsFor(module: string, { trainable_token_indices: ids }: AdapterSettings): number[] {
  if (Array.isArray(ids)) return ids;
  return Object.entries(ids ?? {}).find(([ending]) => module.endsWith(ending))?.[1] ?? [];
}

function unused({ name }: Tensor): Refusal {
  return unsupportedAdapter(`The adapter holds ${truncate(name, 160)}, which no rule of LoRA uses.`);
}

function damaged(why: string): Refusal {
  return new Refusal(
    'invalid_adapter',
    `The adapter is damaged: ${truncate(why, 240)}. Ask its author to save it again.`,
  );
}
