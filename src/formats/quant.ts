import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { PinnedFiles } from '../hub/download/download.js';
import { partSchema } from '../model/source.js';
import { sum } from '../support/format.js';

/** A finished quant, ours or anyone's, as it lies in a repo or a folder. */
export const quantSchema = partSchema.omit({ inherited: true }).extend({
  /** For people. It is a stranger's text. */
  name: z.string(),
  /** Its type or bitrate, such as `Q4_K_M`. */
  label: z.string(),
  format: z.string(),
  private: z.boolean(),
  /** Where it must still be when its turn comes: its branch, or for someone else's quant its commit. */
  branch: z.string().optional(),
});
export type Quant = z.infer<typeof quantSchema>;

export function sizeOfQuant({ files }: Pick<Quant, 'files'>): number {
  return sum(files.map((file) => file.sizeBytes));
}

/** A repo gets a commit for each sibling and each card, so a quant is cached by its content. */
export function cacheEntryOf({ id, revision, dir, files }: Quant): PinnedFiles {
  const content = files.map(({ path, hash }) => [path, hash?.hex ?? revision]);
  return { id, revision, dir, files, key: createHash('sha1').update(JSON.stringify(content)).digest('hex') };
}
