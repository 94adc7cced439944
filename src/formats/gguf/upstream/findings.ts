import { z } from 'zod';
import { typesInLog } from '../../../llama/dry-run.js';
import { TENSOR_TYPES, type TensorType } from '../../../llama/ggml.js';
import { sum } from '../../../support/format.js';
import { withEnoughBits } from '../idle-tensors.js';
import { type TypedTensor, bytesOf } from '../stock-mix.js';

/** The child writes this, and the file type, before the quantizer's log of each plan. */
export const PLAN_HEADING = 'Planning ';

const tensorSchema = z.object({
  name: z.string(),
  shape: z.array(z.number()),
  type: z.enum(Object.keys(TENSOR_TYPES) as TensorType[]),
});
const loadedSchema = z.object({
  vocab: z.number(),
  headerBytes: z.number(),
  tensors: z.array(tensorSchema),
  isGenerator: z.boolean() /** The names of those that keep enough bits in any type; see idle-tensors.ts. */,
  idle: z.array(z.string()),
});

/** What upstream/child.ts answers. */
export const inspectionSchema = z.union([z.object({ error: z.string() }), loadedSchema]);
export type Inspection = z.infer<typeof inspectionSchema>;

/** What a rehearsal learns of the GGUF that llama.cpp's converter will make. */
export const findingsSchema = loadedSchema.extend({
  /** By file type: the tensors that take the head's type, and the size of the others. */
  plans: z.record(z.string(), z.object({ heads: z.array(tensorSchema), bodyBytes: z.number() })),
});
export type Findings = z.infer<typeof findingsSchema>;

/** Adds the types that llama.cpp's quantizer chose, from its log. A plan that cannot be read whole is left out. */
export function findingsOf(loaded: z.infer<typeof loadedSchema>, log: string): Findings {
  const plans: Findings['plans'] = {};
  const idle = new Set(loaded.idle);
  const spared = (it: TypedTensor): TypedTensor =>
    idle.has(it.name) ? { ...it, type: withEnoughBits(it.shape, it.type) } : it;
  for (const section of log.split(`\n${PLAN_HEADING}`).slice(1)) {
    const chosen = typesInLog(section);
    const isHead = ({ name }: { name: string }): boolean => chosen.get(name) === 'F32';
    const body = loaded.tensors
      .filter((it) => !isHead(it))
      .map((it) => ({ ...it, type: chosen.get(it.name) ?? it.type }));
    const typed = z.array(tensorSchema).safeParse(body).data;
    if (!typed || chosen.size !== loaded.tensors.length) continue;
    const fileType = section.slice(0, section.indexOf('\n'));
    plans[fileType] = { heads: loaded.tensors.filter(isHead), bodyBytes: sum(typed.map(spared).map(bytesOf)) };
  }
  return { ...loaded, plans };
}
