import { z } from 'zod';
import { isRepoId } from './names.js';

/** What a quant's card inherits from its source's. */
export const inheritedSchema = z.object({
  license: z.array(z.string()).optional(),
  licenseName: z.string().optional(),
  licenseLink: z.string().optional(),
  language: z.array(z.string()).optional(),
  pipelineTag: z.string().optional(),
  notForAllAudiences: z.boolean().optional(),
  /** The models that it was made from. */
  parents: z.array(z.string()).optional(),
});
type Inherited = z.infer<typeof inheritedSchema>;

/** The Hub hides a repo with this tag behind a notice. */
export const SENSITIVE_TAG = 'not-for-all-audiences';

const MAX_PARENTS = 32;

const slug = z
  .string()
  .toLowerCase()
  .regex(/^[a-z0-9][a-z0-9._+-]{0,63}$/);
const slugs = z.union([slug.transform((it) => [it]), z.array(slug).min(1).max(200)]);
const link = z
  .string()
  .max(500)
  .regex(/^(https?:\/\/[^\s<>()"]+|(\.\/)?(\w[\w.-]*\/)*\w[\w.-]*)$/)
  .transform((it) => it.replace(/^\.\//, ''));

/** Takes only well-formed values, because the source's card is untrusted text. */
export function inheritedFrom(card: Record<string, unknown>): Inherited {
  const tags = [card.tags].flat().map((tag) => slug.safeParse(tag).data);
  const parents = [card.base_model].flat().filter((it): it is string => typeof it === 'string' && isRepoId(it));
  return {
    parents: parents.length > 0 ? parents.slice(0, MAX_PARENTS) : undefined,
    license: slugs.safeParse(card.license).data,
    licenseName: slug.safeParse(card.license_name).data,
    licenseLink: link.safeParse(card.license_link).data,
    language: slugs.safeParse(card.language).data,
    pipelineTag: slug.safeParse(card.pipeline_tag).data,
    notForAllAudiences: card[SENSITIVE_TAG] === true || tags.includes(SENSITIVE_TAG) || undefined,
  };
}

/** Matches the licence and notices that a derived model must include. */
export function isLicenseFile(path: string): boolean {
  return /^(licen[cs]e|notice|use_policy|copying)[\w-]*(\.(md|txt|rst))?$/i.test(path);
}
