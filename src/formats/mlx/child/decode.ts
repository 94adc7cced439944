import { readFolderFacts } from '../../../model/facts.js';
import { isFloatType } from '../../../model/floats.js';
import { type Tensor, bitsOf } from '../../../model/safetensors.js';
import { writeWhole } from '../../../support/write-whole.js';
import { type ReadWeight, readerOf, writeGguf } from '../../gguf/child/write-converted.js';
import { planConversion } from '../../gguf/convert/conversion.js';
import { readTokenizerFiles } from '../../gguf/tokenizer/files.js';
import type { MlxRequest } from '../requests.js';
import { type Stored, storedTensors } from '../stored.js';
import { dequantize } from './codec.js';

/** Writes a 16-bit GGUF of exactly the weights that MLX decodes, from the quant's own files alone. */
export async function decodeToGguf(
  { name, quantDir, output }: MlxRequest<'decode'>,
  onProgress: (fraction: number) => void,
): Promise<void> {
  const { snapshot, config, tensors: saved } = await readFolderFacts(quantDir);
  const tensors = storedTensors(saved, config);
  const decodedFromBits = Math.min(16, ...tensors.flatMap(({ packed }) => packed?.scheme.bits ?? []));
  const plan = planConversion({
    name,
    config,
    tensors,
    decodedFromBits,
    tokenizer: await readTokenizerFiles(snapshot),
  });
  await writeWhole(output, (path) => writeGguf(plan, decoding(readerOf(quantDir)), path, onProgress), { flush: false });
}

/** Each read must cover whole groups. */
function decoding(read: ReadWeight): ReadWeight {
  return (tensor: Stored, at, into) => {
    const { packed, dtype } = tensor;
    if (!packed || !isFloatType(dtype)) {
      read(tensor, at, into);
      return;
    }

    const { scheme } = packed;
    /** The same stretch of a tensor that has this many times fewer bytes. */
    const partOf = (stored: Tensor, times: number): Uint8Array => {
      const bytes = new Uint8Array(Math.round(into.length / times));
      read(stored, Math.round(at / times), bytes);
      return bytes;
    };
    const codes = partOf(tensor, bitsOf(dtype) / scheme.bits);
    const [scales, biases] = [partOf(packed.scales, scheme.group_size), partOf(packed.biases, scheme.group_size)];
    into.set(dequantize({ codes, scales, biases }, scheme, dtype));
  };
}
