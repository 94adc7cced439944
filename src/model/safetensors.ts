import { z } from 'zod';
import { Refusal } from '../support/errors.js';
import { formatBytes } from '../support/format.js';
import { parseModelJson } from './json.js';
import { LIMITS } from './limits.js';
import type { RepoFile, Snapshot } from './source.js';

export interface Tensor {
  name: string;
  dtype: string;
  shape: number[];
  /** The file that holds it, and where its bytes lie in that file. */
  file: string;
  offset: number;
  sizeBytes: number;
}

const count = z.int().nonnegative();
const entrySchema = z.object({
  dtype: z.string(),
  shape: z.array(count).max(16),
  data_offsets: z.tuple([count, count]),
});

/** Enough for the header of nearly every shard, so that one request reads it. */
const FIRST_READ_BYTES = 256 * 1024;

/** Reads a safetensors file's header, and checks that the file is long enough to hold what it lists. */
export async function readTensors(snapshot: Pick<Snapshot, 'read'>, file: RepoFile): Promise<Tensor[]> {
  const damaged = (why: string): Refusal =>
    new Refusal('invalid_safetensors', `${file.path} is damaged: ${why}. It needs to be uploaded or fetched again.`);

  if (file.sizeBytes < 10) throw damaged('it is too short to have a header');
  const start = await snapshot.read(file.path, 0, Math.min(file.sizeBytes, FIRST_READ_BYTES));
  if (start.toString('latin1', 0, 16) === 'version https://') throw damaged('it is a Git LFS pointer, not the weights');
  const dataStart = 8 + Number(start.readBigUInt64LE(0));
  if (dataStart > file.sizeBytes) throw damaged('its header runs past the end of the file');
  if (dataStart - 8 > LIMITS.headerBytes) {
    const message = `The header of ${file.path} is over ${formatBytes(LIMITS.headerBytes)}. Save it in smaller shards.`;
    throw new Refusal('over_limit', message);
  }
  const bytes =
    dataStart <= start.length ? start.subarray(8, dataStart) : await snapshot.read(file.path, 8, dataStart - 8);
  const header = z.record(z.string(), z.unknown()).safeParse(parseModelJson(bytes, `The header of ${file.path}`));
  if (!header.success) throw damaged('its header is not a list of tensors');

  return Object.entries(header.data)
    .filter(([name]) => name !== '__metadata__')
    .map(([name, value]) => {
      const entry = entrySchema.safeParse(value);
      if (!entry.success) throw damaged(`the entry for ${name} is malformed`);
      const {
        dtype,
        shape,
        data_offsets: [begin, end],
      } = entry.data;
      if (end < begin || dataStart + end > file.sizeBytes) throw damaged(`it ends before ${name} does`);
      return { name, dtype, shape, file: file.path, offset: dataStart + begin, sizeBytes: end - begin };
    });
}

export function elementCount(tensor: Pick<Tensor, 'shape'>): number {
  return tensor.shape.reduce((product, size) => product * size, 1);
}
