import { z } from 'zod';

export const WIDTHS = [2, 3, 4, 5, 6, 8];
export const GROUP_SIZES = [32, 64, 128];
export const USUAL_GROUP = 64;

/** How one module is stored, as `config.json` spells it. Each group of weights has a 16-bit scale and bias. */
export const schemeSchema = z.object({
  group_size: z.literal(GROUP_SIZES),
  bits: z.literal(WIDTHS),
  mode: z.literal('affine').optional(),
});
export type Scheme = z.infer<typeof schemeSchema>;

/** A module without a scheme stays in 16 bits. A scheme's bits may be a fraction, for a budget. */
export function bytesIn(scheme: Scheme | undefined, weights: number): number {
  return scheme ? weights * (scheme.bits / 8 + 4 / scheme.group_size) : 2 * weights;
}

/** The most bits that a module can have within a bitrate. */
export function widthWithin(bits: number): number {
  return WIDTHS.findLast((it) => it <= bits) ?? Math.min(...WIDTHS);
}

export function describeScheme(scheme: Scheme | undefined): string {
  return scheme ? `${scheme.bits}-bit/${scheme.group_size}` : '16-bit';
}
