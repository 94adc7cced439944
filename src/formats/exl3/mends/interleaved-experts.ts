import { type ComputeTensor, type Mend, architectureOf } from '../../../model/mends/mend.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import { MAX_EXPERTS } from './fused-experts.js';

const FUSED = /^(.+\.mlp\.experts)\.(gate_up|down)_proj(_bias)?$/;
const ROWS_AT_ONCE = 256;

/**
 * gpt-oss alternates the outputs of each expert's gate and up projections. ExLlamaV3 follows that, and reads the
 * experts' biases, only in MXFP4. A fine-tune is saved in BF16.
 */
export const interleavedExperts: Mend = {
  code: 'interleaved_experts',
  apply(draft) {
    const isUnpacked = draft.tensors.some(({ name }) => name.endsWith('.experts.gate_up_proj'));
    if (architectureOf(draft) !== 'GptOssForCausalLM' || !isUnpacked) return undefined;
    draft.tensors = draft.tensors.flatMap((tensor) => {
      const [, experts, kind, bias] = FUSED.exec(tensor.name) ?? [];
      if (experts === undefined) return tensor;
      const parts = kind === 'down' ? ['down'] : ['gate', 'up'];
      const [count = 0, inputs = 0, columns = 0] = bias ? tensor.shape.toSpliced(1, 0, 1) : tensor.shape;
      const outputs = columns / parts.length;
      if (!/^(B?F16|F32)$/.test(tensor.dtype) || count > MAX_EXPERTS || !Number.isInteger(outputs) || !outputs) {
        const message = `ExLlamaV3 would misread ${truncate(tensor.name, 120)}. Link an MXFP4 or BF16 copy of the model instead.`;
        throw new Refusal('unsupported_weights', message);
      }
      const expertBytes = tensor.sizeBytes / count;
      return Array.from({ length: count }, (_, expert) =>
        parts.map((part, first) => {
          const stored = { ...tensor, shape: [inputs, columns], offset: tensor.offset + expert * expertBytes };
          const own = {
            ...stored,
            name: `${experts}.${expert}.${part}_proj.${bias ? 'bias' : 'weight'}`,
            shape: bias ? [outputs] : [outputs, inputs],
            sizeBytes: expertBytes / parts.length,
          };
          draft.computed.set(own, columnsAsRows({ ...stored, sizeBytes: expertBytes }, first, parts.length));
          return own;
        }),
      ).flat();
    });
    return 'The experts were stored interleaved, which ExLlamaV3 follows only in MXFP4, and were given a tensor each.';
  },
};

/** Every `step`-th column of one expert's matrix, which is some tens of megabytes. */
function columnsAsRows(matrix: Tensor, first: number, step: number): ComputeTensor {
  const [rows = 0, columns = 0] = matrix.shape;
  const Words = matrix.sizeBytes / elementCount(matrix) === 4 ? Uint32Array : Uint16Array;
  return async function* (source) {
    const result = new Words((rows * columns) / step);
    const rowBytes = columns * Words.BYTES_PER_ELEMENT;
    for (let top = 0; top < rows; top += ROWS_AT_ONCE) {
      const count = Math.min(ROWS_AT_ONCE, rows - top);
      const band = new Words(count * columns);
      new Uint8Array(band.buffer).set(await source.read(matrix.file, matrix.offset + top * rowBytes, count * rowBytes));
      for (let column = first, at = top; column < columns; column += step, at += rows)
        for (let row = 0; row < count; row++) result[at + row] = band[row * columns + column] ?? 0;
    }
    yield new Uint8Array(result.buffer);
  };
}
