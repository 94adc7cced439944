// Walks the header of a stranger's GGUF in the bot's own process. The library's reader would build its whole vocabulary,
// and has no limit on what a false length makes it fetch.
import { TENSOR_TYPES } from '../../llama/ggml.js';
import { elementCount } from '../../model/safetensors.js';
import type { RepoFile, Snapshot } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';

/** The largest vocabularies take about a fifth of this. */
const MAX_HEADER_BYTES = 64 * 2 ** 20;
const FIRST_READ_BYTES = 2 ** 20;
const MAX_ENTRIES = 2 ** 20;
/** A writer may pad each part of a file to this. */
const MAX_ALIGNMENT = 2 ** 16;
const [STRING, ARRAY] = [8, 9];
/** By the number of a value's type. */
const VALUE_BYTES = [1, 1, 2, 2, 4, 4, 4, 1, undefined, undefined, 8, 8, 8];

export async function checkGgufHeaders(snapshot: Snapshot, files: readonly RepoFile[]): Promise<void> {
  for (const file of files) {
    const claimedBytes = await claimedSizeOf(snapshot, file);
    if (file.sizeBytes < claimedBytes) throw invalid('It ends before its last tensor.');
    if (file.sizeBytes > claimedBytes + 2 * MAX_ALIGNMENT) throw invalid('It is larger than its header says.');
  }
}

/** Reads more of the file until the whole header is there. */
async function claimedSizeOf(snapshot: Snapshot, { path, sizeBytes }: RepoFile): Promise<number> {
  for (let length = FIRST_READ_BYTES; ; length *= 4) {
    const bytes = await snapshot.read(path, 0, Math.min(length, sizeBytes));
    try {
      return new HeaderWalk(bytes).fileSize();
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      if (length >= Math.min(sizeBytes, MAX_HEADER_BYTES)) throw invalid('Its header has no end.');
    }
  }
}

/** A read past the end of the bytes throws a `RangeError`. */
class HeaderWalk {
  private at = 4;

  constructor(private readonly bytes: Buffer) {}

  /** The least that the file must have, without its padding. */
  fileSize(): number {
    if (this.bytes.toString('latin1', 0, 4) !== 'GGUF' || ![2, 3].includes(this.word()))
      throw invalid('It is not a GGUF.');
    const [tensors, values] = [this.count(MAX_ENTRIES), this.count(MAX_ENTRIES)];
    for (let value = 0; value < values; value++) {
      this.skip(STRING);
      this.skip(this.word());
    }
    let dataBytes = 0;
    for (let tensor = 0; tensor < tensors; tensor++) dataBytes = Math.max(dataBytes, this.tensorEnd());
    if (this.at > this.bytes.length) throw new RangeError('The last value is cut short');
    return this.at + dataBytes;
  }

  private tensorEnd(): number {
    this.skip(STRING);
    const dimensions = this.word();
    if (dimensions > 4) throw invalid('Its header is damaged.');
    const shape = Array.from({ length: dimensions }, () => this.count());
    const id = this.word();
    const type = Object.values(TENSOR_TYPES).find((it) => it.id === id);
    if (!type) throw invalid(`It has tensors of type ${id}, which is none that Quantsmith reads.`);
    return this.count() + (elementCount({ shape }) / type.block) * type.bytes;
  }

  private skip(type: number): void {
    const [itemType, items] = type === ARRAY ? [this.word(), this.count(MAX_HEADER_BYTES)] : [type, 1];
    const itemBytes = VALUE_BYTES[itemType];
    if (itemBytes !== undefined) this.at += items * itemBytes;
    else if (itemType !== STRING) throw invalid('Its header is damaged.');
    for (let item = 0; itemType === STRING && item < items; item++) {
      const length = this.count(MAX_HEADER_BYTES);
      this.at += length;
    }
  }

  private word(): number {
    return this.bytes.readUInt32LE((this.at += 4) - 4);
  }

  private count(most = Number.MAX_SAFE_INTEGER): number {
    const count = this.word() + 2 ** 32 * this.word();
    if (count > most) throw invalid('Its header is damaged.');
    return count;
  }
}

function invalid(why: string): Refusal {
  return new Refusal('invalid_quant', why, { advice: 'Check that the link is to a whole quant.' });
}
