import { writeFile } from 'node:fs/promises';
import { aligned, rowBytes } from '../../../llama/ggml.js';
import { baseOf } from '../../../model/derived-models.js';
import { isFloatType } from '../../../model/floats.js';
import { openFolder } from '../../../model/folder.js';
import type { Provenance } from '../../../model/provenance.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import type { Snapshot } from '../../../model/source.js';
import { CHUNK_BYTES, storedBytes } from '../../../model/weights/stored-bytes.js';
import { Refusal, keepRefusal } from '../../../support/errors.js';
import { sum } from '../../../support/format.js';
import { writeWhole } from '../../../support/write-whole.js';
import type { TaskContext } from '../../task.js';
import { encodeHeader } from '../convert/header.js';
import { provenanceMetadata } from '../convert/provenance.js';
import { type RawHeader, valueIn, walkHeader } from '../header-walk.js';
import type { TypedTensor } from '../stock-mix.js';
import { isProjectorFile, unquantizedGgufIn } from './files.js';

const ALIGNMENT = 32;

/** A GGUF in one file or in shards, as the one file that the engine works from. */
interface Joined {
  entries: RawHeader['entries'];
  /** Each with the place of its bytes in the source. */
  tensors: (Tensor & TypedTensor)[];
}

/** Reads the headers, and refuses a GGUF that is damaged or quantized already. */
export async function readJoined(snapshot: Snapshot): Promise<Joined> {
  const files = unquantizedGgufIn(snapshot).filter(({ path }) => !isProjectorFile(path));
  const next = `Use ${baseOf(snapshot) ?? 'the original model'} instead.`;
  const refuse = (why: string): Refusal =>
    new Refusal('gguf_only', `${snapshot.id} holds only GGUF files, and ${why} ${next}`);
  const joined: Joined = { entries: new Map(), tensors: [] };
  for (const { path, sizeBytes } of files) {
    const header = await walkHeader((length) => snapshot.read(path, 0, Math.min(length, sizeBytes))).catch(
      (error: unknown) => {
        throw refuse(`${path} cannot be read. ${keepRefusal(error).summary}`);
      },
    );
    if ((valueIn(header.entries.get('general.alignment')) ?? ALIGNMENT) !== ALIGNMENT)
      throw refuse(`${path} has an unusual alignment.`);
    const dataStart = aligned(header.headerBytes);
    if (dataStart + header.dataBytes > sizeBytes) throw refuse(`${path} ends before its last tensor.`);
    if (joined.entries.size === 0) joined.entries = header.entries;
    for (const { name, shape, type, offset } of header.tensors) {
      if (!isFloatType(type)) throw refuse(`${path} is quantized already.`);
      const sizeBytes = rowBytes(type, elementCount({ shape }));
      joined.tensors.push({ name, shape, type, dtype: type, file: path, offset: dataStart + offset, sizeBytes });
    }
  }
  // Tensors that share their bytes would let a small file fill a disk.
  if (sum(joined.tensors.map((it) => it.sizeBytes)) > sum(files.map((it) => it.sizeBytes)))
    throw refuse('its tensors overlap.');
  const shards = Number(valueIn(joined.entries.get('split.count')) ?? 1);
  if (shards > files.length)
    throw new Refusal(
      'missing_shards',
      `${snapshot.id} has ${files.length} of its ${shards} GGUF files. Its upload may be unfinished: try again later.`,
    );
  if (!joined.tensors.some(({ name }) => name === 'token_embd.weight'))
    throw refuse('they are not of a language model.');
  return joined;
}

/** The source's own metadata, with what it lacks of the licence and the origin. */
export function joinedHeader({ entries, tensors }: Joined, provenance: Provenance | undefined): Buffer {
  const kept = [...entries].filter(([key]) => !key.startsWith('split.'));
  const groupOf = (key: string): string => key.split('.', 2).join('.');
  const groups = new Set(kept.map(([key]) => groupOf(key)));
  const added = Object.entries(provenanceMetadata(provenance)).filter(([key]) => !groups.has(groupOf(key)));
  return encodeHeader(Object.fromEntries(added), tensors, {
    count: kept.length,
    bytes: Buffer.concat(kept.map(([, it]) => it)),
  });
}

/** Writes the job's 16-bit GGUF from the source's own. */
export async function writeJoined(
  { sourceDir, provenance, signal, onProgress }: TaskContext,
  path: string,
): Promise<void> {
  const snapshot = await openFolder(sourceDir);
  const [joined, chunk] = [await readJoined(snapshot), Buffer.allocUnsafeSlow(CHUNK_BYTES)];
  async function* content(): AsyncGenerator<Buffer> {
    yield joinedHeader(joined, provenance);
    for (const [at, tensor] of joined.tensors.entries()) {
      yield* storedBytes(snapshot, sourceDir, tensor, chunk);
      yield Buffer.alloc(aligned(tensor.sizeBytes) - tensor.sizeBytes);
      onProgress({ fraction: 0, detail: `copying the source, tensor ${at + 1}/${joined.tensors.length}` });
    }
  }
  await writeWhole(path, (partial) => writeFile(partial, content(), { signal }));
}
