import { z } from 'zod';

export const DEFAULT_CONTEXT = 8192;
export const GIB = 2 ** 30;

/** What decides how much memory a model takes to run, beside its weights. Earlier releases stored the first three. */
export const footprintSchema = z.object({
  /** A 16-bit cache, with every attention layer keeping the whole context. */
  cacheBytesPerToken: z.number(),
  embeddingBytes: z.number(),
  maxContext: z.int().optional(),
  /** The part of that cache which a runtime may keep for only a sliding window. */
  window: z.object({ tokens: z.int(), bytesPerToken: z.number() }).optional(),
  /** The cache of the layer that has most. */
  layerBytesPerToken: z.number().optional(),
  /** Its heads cannot be cut into the blocks of a quantized cache. */
  hasOddHeads: z.boolean().optional(),
  /** What its recurrent layers keep, whatever the context. */
  stateBytes: z.number().optional(),
  /** The values that a token has at once while it passes through a layer. */
  activations: z.number().optional(),
  weights: z
    .object({
      all: z.number(),
      /** The tables that are only looked up, which a tied embedding is not. */
      lookedUp: z.number(),
      layers: z.int(),
      inLayers: z.number(),
      /** The routed experts, which are in the last `expertLayers` of the layers. */
      inExperts: z.number(),
      expertLayers: z.int(),
    })
    .optional(),
});
export type Footprint = z.infer<typeof footprintSchema>;

/** The context asked for, or as much of it as the model takes. */
export function contextFor(footprint: Footprint | undefined, wanted = DEFAULT_CONTEXT): number {
  return Math.min(wanted, footprint?.maxContext ?? wanted);
}

/** In the unit that cards are sold in, and rounded up so that what reads as fitting does fit. */
export function formatVram(bytes: number | undefined): string {
  return bytes === undefined ? '?' : `${(Math.ceil((bytes / GIB) * 10) / 10).toFixed(1)} GiB`;
}
