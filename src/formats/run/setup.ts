import { z } from 'zod';
import { Refusal } from '../../support/errors.js';

/** The bits that each type of cache takes for a value, with its scales. */
export const CACHE_BITS = { f16: 16, q8_0: 8.5, q4_0: 4.5 };
export const CACHE_TYPES = ['f16', 'q8_0', 'q4_0'] as const;

/** What someone has said of their machine, and of how they will run a quant. Memory is in GiB. */
export const runSetupSchema = z.object({
  vram: z.number().positive().optional(),
  /** The RAM of a machine that may keep a part of the model there, or all of it. */
  ram: z.number().positive().optional(),
  /** The memory of a Mac, which its GPU shares. */
  mac: z.number().positive().optional(),
  cache: z.enum(CACHE_TYPES).optional(),
  context: z.int().positive().optional(),
});
export type RunSetup = z.infer<typeof runSetupSchema>;

/** A variant, or the request for one, with its format's options. */
export type FormatOptions = { format: string } & Record<string, unknown>;

/** One way to run a variant. */
export interface RunPlan {
  context: number;
  cache: NonNullable<RunSetup['cache']>;
  /** Set where some layers stay in RAM. The head counts as one. */
  gpuLayers?: number;
  /** Set where the experts of so many layers stay in RAM. */
  cpuExpertLayers?: number;
  vramBytes: number;
  /** For what is not on the GPU. */
  ramBytes: number;
  /** Whether the stated machine has that much to spare. It is true if none is stated. */
  fits: boolean;
}

/** The set-up that a request states, if it states any. */
export function setupIn({ vram, ram, mac, cache, context }: RunSetup): RunSetup | undefined {
  const stated = Object.entries({ vram, ram, mac, cache, context }).filter(([, value]) => value !== undefined);
  if (mac !== undefined && (vram ?? ram) !== undefined)
    throw new Refusal('invalid_option', "A Mac's GPU shares its memory, so give mac alone, without vram or ram.");
  const parsed = runSetupSchema.safeParse(Object.fromEntries(stated));
  if (parsed.success) return stated.length > 0 ? parsed.data : undefined;
  const issue = parsed.error.issues[0];
  throw new Refusal('invalid_option', `Give ${String(issue?.path[0])} another value. ${issue?.message ?? ''}.`);
}

export function namesMachine({ vram, ram, mac }: RunSetup = {}): boolean {
  return (vram ?? ram ?? mac) !== undefined;
}

/** Such as `12 GiB of VRAM and 32 GiB of RAM`. */
export function describeMachine({ vram, ram, mac }: RunSetup): string {
  if (mac !== undefined) return `a Mac's ${mac} GiB`;
  if (ram === undefined) return `${vram ?? 0} GiB`;
  return `${vram === undefined ? '' : `${vram} GiB of VRAM and `}${ram} GiB of RAM`;
}

/** Such as `8,192 tokens of 16-bit cache`. */
export function describeCache({ context, cache }: { context: number; cache?: RunSetup['cache'] }): string {
  return `${context.toLocaleString('en-US')} tokens of ${cache === undefined || cache === 'f16' ? '16-bit' : cache} cache`;
}
