import { z } from 'zod';

export const appliedMendSchema = z.object({
  code: z.string(),
  message: z.string(),
  /** The quant may differ from its source because of it, so people are told of it as a warning. */
  warns: z.literal(true).optional(),
  /** Only reading all the weights shows the need for it. */
  fromValues: z.literal(true).optional(),
});
export type AppliedMend = z.infer<typeof appliedMendSchema>;

/** As a plan and a manifest list them. */
export function mendsAndWarnings(applied: readonly AppliedMend[] = []): { mends: AppliedMend[]; warnings: string[] } {
  return {
    mends: applied.filter(({ warns }) => !warns),
    warnings: applied.filter(({ warns }) => warns).map(({ message }) => message),
  };
}
