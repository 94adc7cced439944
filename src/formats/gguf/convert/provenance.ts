import type { Provenance } from '../../../model/provenance.js';
import type { Metadata } from './header.js';

const HUB = 'https://huggingface.co';
/** Such as `7B`, `8x22B`, or `A3B` for a mixture's active parameters. */
const SIZE_IN_NAME = /^(A|\d+x)?(\d+(?:[._]\d+)?)([KMBT])\d?$/i;
const UNITS = { K: 1e3, M: 1e6, B: 1e9, T: 1e12 };

/** The licence and the origin, under the keys that llama.cpp's converter writes. */
export function provenanceMetadata(provenance: Provenance = {}): Metadata {
  const parents = parentsOf(provenance);
  const described = parents.flatMap((parent, at) =>
    Object.entries(parent).map(([key, value]) => [`general.base_model.${at}.${key}`, value] as const),
  );
  return {
    ...termsOf(provenance),
    'general.base_model.count': parents.length || undefined,
    ...Object.fromEntries(described),
  };
}

/** The same, as that converter's `--metadata` file gives it. */
export function provenanceOverrides(provenance: Provenance = {}): object {
  const parents = parentsOf(provenance);
  return { ...termsOf(provenance), 'general.base_models': parents.length > 0 ? parents : undefined };
}

function termsOf({ repo, license = [], licenseName, licenseLink, licenseRepo = repo }: Provenance): Metadata {
  const isWhole = licenseLink === undefined || /^https?:/.test(licenseLink);
  return {
    'general.license': license.join() || undefined,
    'general.license.name': licenseName,
    'general.license.link': isWhole ? licenseLink : licenseRepo && `${HUB}/${licenseRepo}/blob/main/${licenseLink}`,
    'general.source.repo_url': repo && `${HUB}/${repo}`,
  };
}

/** A source that names no parent is itself the base of its quants. */
function parentsOf({ repo, parents }: Provenance): Record<string, string>[] {
  return (parents ?? (repo === undefined ? [] : [repo])).map((id) => {
    const [organization = '', name = ''] = id.split('/');
    return { name, organization, repo_url: `${HUB}/${id}` };
  });
}

/** The size that a model's name gives, unless that is far from the truth and so a context length. */
export function sizeLabelIn(name: string, parameters: number): string | undefined {
  const labels = name.split('-').filter((part) => {
    const [, prefix, number = '', unit = ''] = SIZE_IN_NAME.exec(part) ?? [];
    const scale = Object.entries(UNITS).find(([it]) => it === unit.toUpperCase())?.[1];
    const claimed = Number(number.replace('_', '.')) * (scale ?? NaN);
    return prefix !== undefined || Math.abs(claimed - parameters) <= (7 / 8) * parameters;
  });
  return labels.join('-').toUpperCase().replaceAll('X', 'x').replaceAll('_', '.') || undefined;
}

/** With at least two digits, such as `1.7B` or `135M`. */
export function sizeLabelOf(parameters: number): string {
  const [unit, scale] = Object.entries(UNITS).findLast(([, it]) => parameters > it) ?? ['K', UNITS.K];
  const count = parameters / scale;
  return count.toFixed(Math.round(count) < 10 ? 1 : 0) + unit;
}
