import { z } from 'zod';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';

export const uint32 = z.int().positive().max(0xffff_ffff);

export function parseOrRefuse<T>(schema: z.ZodType<T>, value: unknown, fileName: string, code: string): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const where = truncate(parsed.error.issues[0]?.path.join('.') || 'its top level', 80);
  throw new Refusal(code, `${fileName} has a missing or unusable value at ${where}. Ask the author to fix it.`);
}
