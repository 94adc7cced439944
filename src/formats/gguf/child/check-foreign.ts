import { z } from 'zod';
import type { Algebra } from '../../../llama/algebra.js';
import { bitsPerWeightOf } from '../../../llama/ggml.js';
import { Failure, messageOf } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import { ROUNDING_TOLERANCE, otherModel, relativeError } from '../../same-model.js';
import { DECODED_FROM_KEY } from '../convert/conversion.js';
import { type StoredTensor, WeightFile } from '../weight-file.js';

const SAMPLE = { tensors: 9, rows: 32 };
/** Converters fill the end of a vocabulary with names of their own. */
const PADDING = /^\[PAD\d+]$/;

/** Throws unless someone's GGUF has the source's vocabulary and shapes, and weights as close to it as their types allow. */
export async function checkSameModel(sourcePath: string, quantPaths: string[], algebra: Algebra): Promise<void> {
  const source = await WeightFile.open(sourcePath);
  const shards = await Promise.all(quantPaths.map((path) => WeightFile.open(path))).catch((cause: unknown) => {
    const message = `It cannot be read as a GGUF (${truncate(messageOf(cause), 120)}). Check that the file is whole.`;
    throw new Failure('invalid_quant', message, { cause });
  });
  try {
    if (!shards.every((file) => file.isWhole()))
      throw new Failure('invalid_quant', 'It ends before its last tensor. Download the whole file again.');
    checkVocabulary(source, shards[0]);
    const held = new Map(shards.flatMap((file) => file.header.tensors.map((it) => [it.name, { file, tensor: it }])));
    // Converters differ in what they store beside the layers.
    const pairs = source.header.tensors
      .filter(({ name }) => name.startsWith('blk.'))
      .map((original) => {
        const copy = held.get(original.name);
        if (copy?.tensor.shape.join() === original.shape.join()) return { original, ...copy };
        throw otherModel(`its ${original.name} is missing or has another shape`);
      });

    const valuesOf = (file: WeightFile, tensor: StoredTensor): Float32Array =>
      algebra.decode(
        tensor.type,
        file.read(tensor, { firstRow: 0, rows: Math.min(SAMPLE.rows, tensor.shape.at(-2) ?? 1) }),
      );
    for (const isMatrix of [false, true]) {
      const kind = pairs.filter(({ original }) => original.shape.length > 1 === isMatrix);
      const sample = kind.filter((_, at) => at % Math.ceil(kind.length / SAMPLE.tensors) === 0);
      const far = sample.filter(({ original, file, tensor }) => {
        const error = relativeError(valuesOf(source, original), valuesOf(file, tensor));
        return error > (isMatrix ? errorLimit(file, tensor) : ROUNDING_TOLERANCE);
      });
      if (far.length > sample.length / 2) throw otherModel('its weights differ by more than quantizing explains');
    }
  } finally {
    for (const file of [source, ...shards]) file.close();
  }
}

function checkVocabulary(source: WeightFile, quant: WeightFile | undefined): void {
  const tokensOf = (file: WeightFile | undefined): string[] =>
    z.array(z.string()).catch([]).parse(file?.header.values.get('tokenizer.ggml.tokens'));
  const [ours, theirs] = [tokensOf(source), tokensOf(quant)];
  if (ours.length !== theirs.length)
    throw otherModel(`its vocabulary has ${theirs.length} tokens and the source's has ${ours.length}`);
  const spaced = (token: string): string => token.replaceAll('▁', ' ');
  const differs = (token: string, id: number): boolean =>
    spaced(token) !== spaced(theirs[id] ?? '') && !PADDING.test(token) && !PADDING.test(theirs[id] ?? '');
  if (ours.some(differs)) throw otherModel(`its vocabulary differs, first at token ${ours.findIndex(differs)}`);
}

/** Six times a type's usual error, since calibrating moves the weights that matter least. Unrelated ones differ by √2. */
function errorLimit({ header }: WeightFile, { type }: StoredTensor): number {
  const bits = Number(header.values.get(DECODED_FROM_KEY) ?? bitsPerWeightOf(type));
  return Math.min(1.1, Math.max(0.02, 6 * 2 ** (0.8 - bits)));
}
