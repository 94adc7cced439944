import { z } from 'zod';

/** Which type each tensor of a variant has, and why. */
export const layoutSchema = z.object({
  /** The engine's stock mix is kept where the measured layout does not beat it. */
  kind: z.enum(['measured', 'stock']),
  /** The KL divergence of each and its standard error, on calibration text that the search did not use. */
  heldOut: z.object({
    measuredKl: z.number().optional(),
    measuredKlError: z.number().optional(),
    stockKl: z.number().optional(),
    stockKlError: z.number().optional(),
    /** The standard error of the difference between the two, which were scored on the same tokens. */
    differenceError: z.number().optional(),
    /** What the search expected for the measured layout. */
    predictedKl: z.number().optional(),
  }),
  /** How fast it is expected to generate on a CPU, as a share of the stock mix's speed. */
  relativeSpeed: z.number().optional(),
  tensors: z.record(z.string(), z.string()),
});
export type Layout = z.infer<typeof layoutSchema>;
