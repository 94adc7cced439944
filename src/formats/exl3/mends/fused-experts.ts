import { type Draft, type Mend, architectureOf, textConfigOf } from '../../../model/mends/mend.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';

/** For these, ExLlamaV3 takes one tensor for all experts either not at all, or only with its inputs first. */
const READS_THEM_APART = /^(Qwen3(Moe|VLMoe|Next)|Glm4v?Moe\w*|DeepseekV3|Dots1|Ernie4_5_Moe|SolarOpen)For/;
export const MAX_EXPERTS = 4096;
const FUSED = /^(.+\.mlp\.experts)\.(gate_up|down)_proj(_scale(?:_inv)?)?$/;

/** `transformers` 5 holds a layer's experts in two tensors, outputs first. Each matrix is a stretch of their bytes. */
export const fusedExperts: Mend = {
  code: 'fused_experts',
  apply(draft) {
    if (!READS_THEM_APART.test(architectureOf(draft)) || !hasOutputsFirst(draft)) return undefined;
    const rowsOf = new Map(draft.tensors.map(({ name, shape }) => [name, shape[1] ?? 0]));
    draft.tensors = draft.tensors.flatMap((tensor) => {
      const [, experts, kind, scale = ''] = FUSED.exec(tensor.name) ?? [];
      if (experts === undefined) return tensor;
      const parts = kind === 'down' ? ['down'] : ['gate', 'up'];
      const [count = 0, rows = 1, columns = 1] = tensor.shape;
      const isShared = scale !== '' && rows === 1;
      const weightRows = rowsOf.get(`${experts}.${kind}_proj`) ?? 0;
      const straddles = rows % parts.length !== 0 || (weightRows % rows !== 0 && parts.length > 1);
      if ((straddles && !isShared) || count > MAX_EXPERTS) {
        const message = `${truncate(tensor.name, 120)} cannot be divided among its experts. Link a BF16 or F16 copy of the model instead.`;
        throw new Refusal('unsupported_weights', message);
      }
      const shape = [isShared ? 1 : rows / parts.length, columns];
      const sizeBytes = (tensor.sizeBytes / elementCount(tensor)) * elementCount({ shape });
      return Array.from({ length: count }, (_, expert) =>
        parts.map((part, at): Tensor => {
          const offset = tensor.offset + sizeBytes * (isShared ? expert : expert * parts.length + at);
          return { ...tensor, name: `${experts}.${expert}.${part}_proj.weight${scale}`, shape, offset, sizeBytes };
        }),
      ).flat();
    });
    return 'The experts were stored together in a layout that ExLlamaV3 misreads, and were given a tensor each.';
  },
};

/** One shape alone can fit both layouts, but the two together cannot. */
function hasOutputsFirst(draft: Draft): boolean {
  const shapeOf = (end: string): number[] => draft.tensors.find(({ name }) => name.endsWith(end))?.shape ?? [];
  const [gateUp, down] = [shapeOf('.mlp.experts.gate_up_proj'), shapeOf('.mlp.experts.down_proj')];
  const hidden = textConfigOf(draft).hidden_size;
  return gateUp.length === 3 && gateUp[2] === hidden && down[1] === hidden;
}
