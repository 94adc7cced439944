import { z } from 'zod';
import { Refusal } from '../support/errors.js';
import { formatBytes, truncate } from '../support/format.js';
import { isLfsPointer, parseModelJson } from './json.js';
import { LIMITS } from './limits.js';

export interface Tensor {
  name: string;
  dtype: string;
  shape: number[];
  /** The file that holds it, and where its bytes lie in that file. */
  file: string;
  offset: number;
  sizeBytes: number;
  /** An adapter changes it, so those bytes are not its values. */
  isMerged?: boolean;
}

export const EMBEDDING_TENSOR =
  /(^|\.)(embed_tokens|embed_in|wte|(tok|token|word)_embeddings|embeddings?|token_embd)\.weight$/;
/** Of the parts that read images or sound. */
export const ENCODER_TENSOR =
  /(^|\.)(visual|(embed_)?(vision|audio)(_\w+)?|(multi_modal|mm)_projector|connector|aligner|mlp1|mlp_AR|vit|vpm|sam_model|siglip2|conformer|resampler|sound_\w+)\./;
export const HEAD_TENSOR = /(^|\.)lm_head\.weight$/;

const count = z.int().nonnegative();
const entrySchema = z.object({
  dtype: z.string().max(20),
  // The length is checked first, or zod would record an issue for each of millions of items.
  shape: z.array(z.unknown()).max(16).pipe(z.array(count)),
  data_offsets: z.tuple([count, count]),
});

/** Enough for the header of nearly every shard, so that one request reads it. */
const FIRST_READ_BYTES = 256 * 1024;

/**
 * Reads a safetensors file's header, and checks that the file is long enough to hold what it lists.
 * `onHeader` is given the header's size before it is parsed, and may throw.
 */
export async function readTensors(
  snapshot: { read(path: string, offset: number, length: number): Promise<Buffer> },
  file: { path: string; sizeBytes: number },
  onHeader?: (sizeBytes: number) => void,
): Promise<Tensor[]> {
  const damaged = (why: string): Refusal =>
    new Refusal('invalid_safetensors', `${file.path} is damaged: ${why}. It needs to be uploaded or fetched again.`);

  const start = await snapshot.read(file.path, 0, Math.min(file.sizeBytes, FIRST_READ_BYTES));
  if (start.length < 10) throw damaged('it is too short to have a header');
  if (isLfsPointer(start.toString('latin1', 0, 100))) throw damaged('it is a Git LFS pointer, not the weights');
  const dataStart = 8 + Number(start.readBigUInt64LE(0));
  if (dataStart > file.sizeBytes) throw damaged('its header runs past the end of the file');
  if (dataStart - 8 > LIMITS.headerBytes) {
    const message = `The header of ${file.path} is over ${formatBytes(LIMITS.headerBytes)}. Save it in smaller shards.`;
    throw new Refusal('over_limit', message);
  }
  if (dataStart < 10) throw damaged('its header is empty');
  onHeader?.(dataStart - 8);
  const bytes =
    dataStart <= start.length ? start.subarray(8, dataStart) : await snapshot.read(file.path, 8, dataStart - 8);
  const header = z.record(z.string(), z.unknown()).safeParse(parseModelJson(bytes, `The header of ${file.path}`));
  if (!header.success) throw damaged('its header is not a list of tensors');

  return Object.entries(header.data)
    .filter(([name]) => name !== '__metadata__')
    .map(([name, value]) => {
      const entry = entrySchema.safeParse(value);
      const shown = truncate(name, 120);
      if (!entry.success) throw damaged(`the entry for ${shown} is malformed`);
      const { dtype, shape } = entry.data;
      const [begin, end] = entry.data.data_offsets;
      if (end < begin || dataStart + end > file.sizeBytes) throw damaged(`it ends before ${shown} does`);
      if (!sizeMatchesShape(dtype, shape, end - begin))
        throw damaged(`${shown} has the wrong number of bytes for its shape`);
      return { name, dtype, shape, file: file.path, offset: dataStart + begin, sizeBytes: end - begin };
    });
}

export function elementCount(tensor: Pick<Tensor, 'shape'>): number {
  return tensor.shape.reduce((product, size) => product * size, 1);
}

/** Prices and limits depend on shapes, so they are checked. A dtype names its bits: `BF16`, `F8_E4M3`. */
function sizeMatchesShape(dtype: string, shape: number[], sizeBytes: number): boolean {
  return Math.ceil((elementCount({ shape }) * bitsOf(dtype)) / 8) === sizeBytes;
}

/** The start of a file that holds these tensors' bytes one after another, in this order. */
export function encodeSafetensorsHeader(tensors: readonly Omit<Tensor, 'file' | 'offset'>[], format = 'pt'): Buffer {
  let at = 0;
  const entries = tensors.map(({ name, dtype, shape, sizeBytes }) => [
    name,
    { dtype, shape, data_offsets: [at, (at += sizeBytes)] },
  ]);
  const json = Buffer.from(JSON.stringify(Object.fromEntries([['__metadata__', { format }], ...entries])));
  // Readers map the data, which must start at a multiple of eight.
  const header = Buffer.alloc(8 + Math.ceil(json.length / 8) * 8, ' ');
  header.writeBigUInt64LE(BigInt(header.length - 8));
  json.copy(header, 8);
  return header;
}

/** The widest types first, so that every tensor starts at a multiple of its own width. */
export function inAlignedOrder(tensors: readonly Tensor[]): Tensor[] {
  return tensors.toSorted((a, b) => bitsOf(b.dtype) - bitsOf(a.dtype) || a.offset - b.offset);
}

export function bitsOf(dtype: string): number {
  return Number(/[1-9]\d*/.exec(dtype)?.[0] ?? 8);
}

export function parametersIn(tensor: Tensor): number {
  if (/(_scales?|_scale_inv|\.inv_freq)$/.test(tensor.name)) return 0;
  // MXFP4 packs two weights into a byte.
  return elementCount(tensor) * (tensor.name.endsWith('_blocks') ? 2 : 1);
}
