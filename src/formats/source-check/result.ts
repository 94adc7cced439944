import { z } from 'zod';
import { figure } from '../measurement.js';

export const sourceCheckSchema = z.object({
  status: z.enum(['passed', 'failed', 'skipped']),
  /** In whole sentences. */
  detail: z.string(),
});
export type SourceCheck = z.infer<typeof sourceCheckSchema>;

const ids = z.array(z.int());
const rows = z.array(z.array(figure));

/** What an engine is to run. A text is one string, or a reranker's query and document. */
export const probeSchema = z.object({
  texts: z.array(z.array(z.string())),
  inputs: z.array(ids),
  /** For a model that generates: the places in the one input, each with the tokens whose logits are wanted there. */
  positions: z.array(z.object({ at: z.int(), tokens: ids })).optional(),
});
export type SourceProbe = z.infer<typeof probeSchema>;

/** A row for each position, or else for each input. An engine that uses the model's own tokenizer gives no tokens. */
export const sourceOutputsSchema = z.object({ tokens: z.array(ids).optional(), rows });
export type SourceOutputs = z.infer<typeof sourceOutputsSchema>;

/** What scripts/python/reference.py answers. `tokenizations` has each text's tokens, in each way that may be meant. */
export const referenceSchema = probeSchema.extend({ version: z.string(), tokenizations: z.array(z.array(ids)), rows });
export type Reference = z.infer<typeof referenceSchema>;
