import { z } from 'zod';
import { knownRecipeSchema } from '../formats/index.js';
import { layoutSchema } from '../formats/layout.js';
import { chatSupportSchema, measurementSchema } from '../formats/measurement.js';
import { runSetupSchema } from '../formats/run/setup.js';
import { sourceCheckSchema } from '../formats/source-check/result.js';
import { LIMITS } from '../model/limits.js';
import { appliedMendSchema } from '../model/mends/applied.js';
import { type Snapshot, readWhole } from '../model/source.js';
import { parseJson } from '../support/text.js';

export const MANIFEST_FILE = 'quantsmith-manifest.json';

const fileSchema = z.object({ path: z.string(), sizeBytes: z.number(), sha256: z.string().optional() });
export type ManifestFile = z.infer<typeof fileSchema>;

/** One state of a source. */
const stateSchema = z.looseObject({
  revision: z.string(),
  dir: z.string().optional(),
  fingerprint: z.string().optional(),
  aspects: z.record(z.string(), z.string()).optional(),
  seenAt: z.number().optional(),
  /** What an adapter was merged into. */
  base: z.object({ id: z.string(), revision: z.string(), dir: z.string().optional() }).optional(),
});
export type SourceState = z.infer<typeof stateSchema>;

/** An admin's own text for a model's cards. The latest counts, and an empty one has removed the one before. */
export const noteSchema = z.object({ text: z.string(), at: z.number() });
export type Note = z.infer<typeof noteSchema>;

export function latestNote(notes: readonly (Note | undefined)[]): Note | undefined {
  return notes.reduce((latest, it) => (it && it.at > (latest?.at ?? 0) ? it : latest), undefined);
}

// Loose, so that adding a type to a repo keeps whatever a later release wrote about the others.
export const manifestVariantSchema = z.looseObject({
  recipe: knownRecipeSchema,
  files: z.array(fileSchema),
  /** Files that it shares with the repo's other variants. `bytes` leaves them out. */
  companions: z.array(fileSchema).optional(),
  bytes: z.number(),
  bitsPerWeight: z.number(),
  layout: layoutSchema.optional(),
  mends: z.array(appliedMendSchema).optional(),
  warnings: z.array(z.string()),
  /** Those of the warnings that are about the source's small files, and so may lapse at a refresh. */
  mendWarnings: z.array(z.string()).optional(),
  /** Whether the engine was found to read the source as `transformers` does. */
  sourceCheck: sourceCheckSchema.optional(),
  /** The set-up that it was ordered for. */
  setup: runSetupSchema.optional(),
  /** It measured as ruined, and an admin released it all the same. */
  ruined: z.boolean().optional(),
  measurement: measurementSchema.optional(),
  chat: chatSupportSchema.optional(),
  /** A short conversation, as the chat template writes it. */
  promptFormat: z.string().optional(),
  engine: z.string(),
  quantsmith: z.string(),
  createdAt: z.iso.datetime(),
  /** Set where it is not from the manifest's own state of the source. An outdated one has other weights. */
  source: stateSchema.extend({ isOutdated: z.boolean().optional() }).optional(),
  /** When its files last changed under the same names, and why. */
  updated: z.object({ at: z.iso.datetime(), reason: z.string() }).optional(),
});
export type ManifestVariant = z.infer<typeof manifestVariantSchema>;

export const manifestSchema = z.looseObject({
  version: z.literal(1),
  source: stateSchema.extend({
    id: z.string(),
    local: z.boolean(),
    parameters: z.number(),
    private: z.boolean().optional(),
    pinned: z.boolean().optional(),
    /** It is false once a repo that was published in private has been made public. */
    unlisted: z.boolean().optional(),
  }),
  note: noteSchema.optional(),
  category: z.string().optional(),
  variants: z.array(manifestVariantSchema.transform(withRuinMark)),
});
export type Manifest = z.infer<typeof manifestSchema>;

/** A repo without a manifest that we can read is not ours to change. */
export async function readManifest(repo: Snapshot): Promise<Manifest | undefined> {
  if (repo.files.some((file) => file.path === MANIFEST_FILE && file.sizeBytes > LIMITS.configBytes)) return undefined;
  const bytes = await readWhole(repo, MANIFEST_FILE, LIMITS.configBytes);
  return bytes && parseJson(manifestSchema, bytes.toString());
}

/** Earlier releases marked a ruined variant only by a warning with this ending. What they wrote is read through here. */
export function withRuinMark<T extends { warnings: string[]; ruined?: boolean }>(written: T): T {
  const isMarked = written.warnings.some((it) =>
    it.endsWith('It looks ruined, and was published on purpose all the same.'),
  );
  return isMarked ? { ...written, ruined: true } : written;
}

export function withCompanions({ files, companions = [] }: ManifestVariant): ManifestFile[] {
  return [...files, ...companions];
}

/** Whether the repo still has all of the variant's files. */
export function isWhole(variant: ManifestVariant, repo: Snapshot): boolean {
  return variant.files.every(({ path }) => repo.files.some((file) => file.path === path));
}

export function renderManifest(manifest: Manifest): string {
  return `${JSON.stringify(manifest, null, 2)}\n`;
}
