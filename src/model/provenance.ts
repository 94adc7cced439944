import { z } from 'zod';
import { inheritedFrom, inheritedSchema } from './inherited.js';
import type { Snapshot, Source } from './source.js';

/** Where a quant comes from and under what terms, for a format that writes this into its files. */
export const provenanceSchema = inheritedSchema
  .pick({ license: true, licenseName: true, licenseLink: true, parents: true })
  .extend({
    /** A local folder has none. */
    repo: z.string().optional(),
    /** The repo in which a link to the licence starts, if that is not this one. */
    licenseRepo: z.string().optional(),
  });
export type Provenance = z.infer<typeof provenanceSchema>;

/** A merged model is under its base's licence too, which is the one more likely to have terms of its own. */
export function provenanceOf({ id, folder, inherited, base }: Source): Provenance {
  const licensor = base?.inherited.license ? base : { id, folder, inherited };
  const { licenseName, licenseLink } = licensor.inherited;
  const licenseRepo = licensor.folder === undefined ? licensor.id : undefined;
  const license = [...new Set([base?.inherited.license ?? [], inherited.license ?? []].flat())];
  const parents = base && base.folder === undefined ? [base.id] : inherited.parents;
  return { repo: folder === undefined ? id : undefined, license, licenseName, licenseLink, licenseRepo, parents };
}

/** The same, from what pre-flight has before there is a plan. It lacks the licence of an adapter's base. */
export function provenanceIn({ id, revision, card, base }: Snapshot): Provenance {
  const inherited = inheritedFrom(card);
  const parents = base?.revision ? [base.id] : inherited.parents;
  return { ...inherited, repo: revision === null ? undefined : id, parents };
}
