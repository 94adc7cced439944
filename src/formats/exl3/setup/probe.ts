import { z } from 'zod';
import { packagePath } from '../../../support/package.js';
import { runTool } from '../../../process/environment.js';

const TIMEOUT_MS = 180_000;

const finding = <T>(value: z.ZodType<T>): z.ZodOptional<z.ZodType<Finding<T>>> =>
  z.union([z.object({ error: z.string() }), z.object({ value })]).optional();

const findingsSchema = z.object({
  python: finding(z.string()),
  torch: finding(z.object({ version: z.string(), cuda: z.string().nullable() })),
  cuda: finding(z.array(z.string())),
  /** Replaces the next two findings when the extension is left to compile on first use. */
  missingTools: finding(z.array(z.string())),
  extension: finding(z.object({ builtFrom: z.string().nullable() })),
  converter: finding(z.string()),
});

export type Finding<T> = { value: T } | { error: string };
export type Findings = z.infer<typeof findingsSchema> & {
  crash?: string;
};

/** Asks the engine's interpreter about itself, in the environment that the converter would get. */
export async function probe(python: string, checkoutDir: string): Promise<Findings> {
  const run = await runTool(python, ['-B', packagePath('scripts/python/probe_exl3.py'), checkoutDir], TIMEOUT_MS);
  const lines = run.stdout.match(/(?<=^finding )\{.*\}$/gm) ?? [];
  const findings = findingsSchema.parse(Object.assign({}, ...lines.map((line) => JSON.parse(line) as unknown)));
  if (!run.failed) return findings;
  if (run.timedOut) return { ...findings, crash: `no answer in ${TIMEOUT_MS / 1000} seconds` };
  const lastLine = run.stderr.trim().split('\n').at(-1);
  return { ...findings, crash: run.signal ?? run.code ?? (lastLine || `exit code ${run.exitCode}`) };
}
