import { z } from 'zod';

/** What a model gives in place of text. */
export const purposeSchema = z.object({
  kind: z.enum(['embedding', 'reranker']),
  /** How an embedding model makes one vector of its tokens' vectors. */
  pooling: z.enum(['mean', 'cls', 'last']).optional(),
  /** The linear layers that this vector then passes through. */
  denseLayers: z.int().optional(),
  isNormalized: z.boolean().optional(),
  /** Its own library cuts a text off after this many. */
  maxTokens: z.int().optional(),
  /** What its author puts before each kind of text, such as a query. */
  prompts: z.record(z.string(), z.string()).optional(),
});
export type Purpose = z.infer<typeof purposeSchema>;

export const PURPOSE_NAMES = { embedding: 'an embedding model', reranker: 'a reranker' };
