import { stringify } from 'yaml';
import { formatNamed } from '../../formats/index.js';
import { SENSITIVE_TAG, isLicenseFile } from '../../model/inherited.js';
import type { Source, SourcePart } from '../../model/source.js';

const PIPELINE_TAGS = { embedding: 'feature-extraction', reranker: 'text-ranking' };

interface Subject {
  source: Source;
  format: string;
  category: string | undefined;
  /** The Hub that the source is on, and the account that publishes, if any does. */
  endpoint: string;
  owner: string | undefined;
}

/**
 * A card's front matter, and then ever plainer forms of it. The Hub's lists of licences, languages and tasks change, so
 * it may reject today what it once took from the source.
 */
export function frontMatters({ source, format, category, endpoint, owner }: Subject): string[] {
  const { language, pipelineTag, notForAllAudiences } = source.inherited;
  // A merged model is under both licences, and the base's is the one more likely to have terms of its own.
  const licensor = source.base?.inherited.license ? baseAsLicensor(source.base, endpoint) : source;
  const { licenseName } = licensor.inherited;
  const license = licensor.inherited.license && [
    ...new Set([...licensor.inherited.license, ...(source.inherited.license ?? [])]),
  ];
  const base = source.folder === undefined && { base_model: source.id, base_model_relation: 'quantized' };
  const link = licenseLink(licensor, endpoint);
  const asGiven = license && {
    license: license.length === 1 ? license[0] : license,
    license_name: licenseName,
    license_link: license.includes('other') || licensor.inherited.licenseLink ? link : undefined,
  };
  const asOther = license && {
    license: 'other',
    license_name: (licenseName ?? license.join('-and-')).replace(/[^a-z0-9.]+/g, '-'),
    license_link: link,
  };
  const topics = { language, pipeline_tag: pipelineTag ?? (source.purpose && PIPELINE_TAGS[source.purpose.kind]) };
  const ours = {
    quantized_by: owner,
    library_name: formatNamed(format).card.library,
    tags: [...new Set([format, 'quantized', 'quantsmith', category, notForAllAudiences && SENSITIVE_TAG])].filter(
      Boolean,
    ),
  };
  const forms = [
    { ...base, ...asGiven, ...topics },
    { ...base, ...asOther, ...topics },
    { ...base, ...asGiven },
    { ...base, ...asOther },
    { ...base },
    {},
  ];
  return [
    ...new Set(forms.map((form) => `---\n${stringify({ ...form, ...ours }, { version: '1.1', lineWidth: 0 })}---\n`)),
  ];
}

export function frontMatterOf(card: string): string | undefined {
  return /^---\r?\n.*?\n---\r?\n/s.exec(card)?.[0];
}

/** A link that works from the quant's repo: a file that was not copied there is linked where it is. */
export function licenseLink(source: SourcePart, endpoint: string): string | undefined {
  const copied = source.files.map((file) => file.path).filter(isLicenseFile);
  const link = source.inherited.licenseLink ?? copied.find((path) => /^(licen|copying)/i.test(path));
  if (link === undefined || /^https?:/.test(link) || copied.includes(link)) return link;
  return source.folder === undefined ? `${endpoint}/${source.id}/blob/${source.revision}/${link}` : undefined;
}

/** A base's licence is linked in the base's repo, as its copy may have had to take another name. */
export function baseAsLicensor(base: SourcePart, endpoint: string): SourcePart {
  return { ...base, files: [], inherited: { ...base.inherited, licenseLink: licenseLink(base, endpoint) } };
}
