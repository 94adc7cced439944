import { z } from 'zod';
import { Refusal } from '../../support/errors.js';
import { formatBytes, sum, truncate } from '../../support/format.js';
import { isLfsPointer } from '../json.js';
import { LIMITS } from '../limits.js';
import { bitsOf } from '../safetensors.js';
import type { Reader, RepoFile } from '../source.js';
import { Called, Named, PickleReader, type PickleRules, type Pickled, Stored } from './pickle.js';
import { type View, sizeOfView, spanBytesOf } from './views.js';
import { type ReadRange, type ZipEntry, isZip, zipEntries } from './zip.js';

/** The type of each kind of storage, as safetensors names it. */
const STORAGES = new Map(
  Object.entries({
    ...{ Double: 'F64', Float: 'F32', Half: 'F16', BFloat16: 'BF16' },
    ...{ Long: 'I64', Int: 'I32', Short: 'I16', Char: 'I8', Byte: 'U8', Bool: 'BOOL' },
  }).map(([kind, dtype]) => [`torch.${kind}Storage`, dtype]),
);
const [TENSOR, PARAMETER] = ['torch._utils._rebuild_tensor_v2', 'torch._utils._rebuild_parameter'];
/** In the format before torch 1.6, the list of tensors ends within this much of the start. */
const OLD_HEAD_BYTES = 2 ** 20;
/** Tied tensors share their bytes, but a stride of zero could make a small file fill a disk. */
const MOST_GROWTH = 4;

export const USE_SAFETENSORS =
  'Use a safetensors copy. If a pull request has one, add /tree/refs/pr/ and its number to the link.';

const count = z.int().nonnegative();
// The length is checked first, or zod would record an issue for each of millions of items.
const counts = z.custom<unknown[]>((it) => Array.isArray(it) && it.length <= 16).pipe(z.array(count));
const storageSchema = z.tuple([z.literal('storage'), z.instanceof(Named), z.string(), z.string(), count], z.null());
const tensorSchema = z.tuple([z.instanceof(Stored), count, counts, counts], z.unknown());

interface Described extends Pick<View, 'name' | 'dtype' | 'shape' | 'strides'> {
  storage: string;
  storageBytes: number;
  /** Where it starts in its storage. */
  offset: number;
}

/** Lists the tensors of a file that `torch.save` wrote. It runs nothing, and refuses whatever else the file holds. */
export async function readPytorchFile(
  reader: Reader,
  { path, sizeBytes }: RepoFile,
  onHeader?: (sizeBytes: number) => void,
): Promise<View[]> {
  const rules: PickleRules = {
    isKnown: (name) => name === TENSOR || name === PARAMETER || STORAGES.has(name),
    refuse(why) {
      const message = `${path} is not a plain list of PyTorch tensors: ${why}. ${USE_SAFETENSORS}`;
      return new Refusal('bin_only', message);
    },
  };
  const read: ReadRange = (offset, length) => reader.read(path, offset, length);
  const start = await read(0, Math.min(sizeBytes, 100));
  if (isLfsPointer(start.toString('latin1'))) throw rules.refuse('it is a Git LFS pointer');
  const readHeader: ReadRange = (offset, length) => {
    onHeader?.(length);
    return read(offset, length);
  };
  const { tensors, storages } = await (isZip(start) ? openArchive : openOldFormat)(readHeader, sizeBytes, rules);

  const views = tensors.map(({ storage, storageBytes, offset, ...tensor }): View => {
    const entry = storages.get(storage);
    if (!entry || entry.sizeBytes < storageBytes || offset + spanBytesOf(tensor) > storageBytes)
      throw rules.refuse(`the data of ${truncate(tensor.name, 120)} is missing`);
    const place = `${storage}+${offset}`;
    return { ...tensor, place, read: async (at, length) => read((await entry.start()) + offset + at, length) };
  });
  if (sum(views.map(sizeOfView)) > MOST_GROWTH * sizeBytes) throw rules.refuse('its tensors are far larger than it is');
  return views;
}

type Opened = Promise<{ tensors: Described[]; storages: Map<string, ZipEntry> }>;

async function openArchive(read: ReadRange, fileBytes: number, rules: PickleRules): Opened {
  const listed = await zipEntries(read, fileBytes, rules.refuse);
  // Every name starts with that of the file when it was saved.
  const entries = new Map([...listed].map(([name, entry]) => [name.slice(name.indexOf('/') + 1), entry]));
  const contentOf = async (name: string): Promise<Buffer | undefined> => {
    const entry = entries.get(name);
    if (entry && entry.sizeBytes > LIMITS.headerBytes)
      throw rules.refuse(`its ${name} is over ${formatBytes(LIMITS.headerBytes)}`);
    return entry && read(await entry.start(), entry.sizeBytes);
  };
  const [pickle, order] = await Promise.all([contentOf('data.pkl'), contentOf('byteorder')]);
  if (!pickle) throw rules.refuse('it has no list of tensors');
  if (order?.toString() === 'big') throw rules.refuse('its numbers are big-endian');
  const storages = new Map([...entries].map(([name, entry]) => [name.replace(/^data\//, ''), entry]));
  return { tensors: tensorsIn(new PickleReader(pickle, rules).next(), rules), storages };
}

/** Five pickles come first. Each storage follows, after eight bytes that give its length. */
async function openOldFormat(read: ReadRange, fileBytes: number, rules: PickleRules): Opened {
  const pickles = new PickleReader(await read(0, Math.min(fileBytes, OLD_HEAD_BYTES)), rules);
  if (pickles.next() !== Infinity) throw rules.refuse('torch.save did not write it');
  const [, machine = null, content = null, keys] = Array.from({ length: 4 }, () => pickles.next());
  if (!(machine instanceof Map) || machine.get('little_endian') !== true)
    throw rules.refuse('its numbers are big-endian');
  const tensors = tensorsIn(content, rules);
  const sizes = new Map<unknown, number>(tensors.map((it) => [it.storage, it.storageBytes]));
  const storages = new Map<string, ZipEntry>();
  let end = pickles.at;
  for (const key of Array.isArray(keys) ? keys : []) {
    const [sizeBytes, start] = [sizes.get(key) ?? Infinity, end + 8];
    end = start + sizeBytes;
    if (typeof key !== 'string' || end > fileBytes) throw rules.refuse('it is cut short or damaged');
    storages.set(key, { sizeBytes, start: () => Promise.resolve(start) });
  }
  return { tensors, storages };
}

function tensorsIn(content: Pickled, rules: PickleRules): Described[] {
  if (!(content instanceof Map)) throw rules.refuse('it does not give its tensors by name');
  return [...content].map(([name, value]) => {
    const call = value instanceof Called && value.name === PARAMETER ? value.args[0] : value;
    const args = call instanceof Called && call.name === TENSOR && call.args.length < 8 ? call.args : [];
    const [stored, first = 0, shape = [], strides = []] = tensorSchema.safeParse(args).data ?? [];
    const id = Array.isArray(stored?.id) && stored.id.length < 8 ? stored.id : [];
    const [, kind, storage = '', , length = 0] = storageSchema.safeParse(id).data ?? [];
    const dtype = STORAGES.get(kind?.name ?? '');
    if (dtype === undefined || shape.length !== strides.length)
      throw rules.refuse(`${truncate(name, 120)} is not a tensor`);
    const width = bitsOf(dtype) / 8;
    return { name, dtype, shape, strides, storage, storageBytes: length * width, offset: first * width };
  });
}
