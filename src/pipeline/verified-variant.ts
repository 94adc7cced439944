import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { manifestVariantSchema, withCompanions } from '../publishing/manifest.js';
import { readStateFile, unlessMissing, writeDurably } from '../support/files.js';
import type { VariantFolders } from './workspace.js';

const verifiedSchema = z.object({
  /** It has a `measurement` once the measure stage is over, even one that could not run. */
  variant: manifestVariantSchema,
  /** Copied from the source, beside the variant's own files. */
  licenseFiles: z.array(z.string()),
  quantizeMs: z.number().optional(),
  reply: z.string().optional(),
  /** Why it should not be published. */
  ruin: z.string().optional(),
});
/** A verified variant that waits in its out folder. Its state file lets a restart or a retry skip the stages that made it. */
export type VerifiedVariant = z.infer<typeof verifiedSchema>;

const STATE_FILE = 'made.json';

export async function saveVerified({ root }: VariantFolders, verified: VerifiedVariant): Promise<VerifiedVariant> {
  await writeDurably(join(root, STATE_FILE), JSON.stringify(verified));
  return verified;
}

/** What an earlier attempt finished, if its files are still whole. */
export async function findVerified({ root, outDir }: VariantFolders): Promise<VerifiedVariant | undefined> {
  const verified = await readStateFile(join(root, STATE_FILE), verifiedSchema);
  for (const { path, sizeBytes } of verified ? withCompanions(verified.variant) : []) {
    if ((await unlessMissing(stat(join(outDir, path))))?.size !== sizeBytes) return undefined;
  }
  return verified;
}
