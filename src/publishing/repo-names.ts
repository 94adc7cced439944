import { TRAITS } from '../model/formats.js';
import { FORMATS, type Recipe } from '../formats/recipe.js';

const MAX_NAME_LENGTH = 96;
const WITH_BITRATE = new RegExp(String.raw`^(.*-(?:${FORMATS.join('|')}))-(\d\.\d\dbpw)((?:-\w+)*)$`);

export function isRepoId(id: string): boolean {
  const parts = id.split('/');
  return (
    parts.length === 2 && parts.every((part) => /^\w([\w.-]{0,94}\w)?$/.test(part) && !/--|\.\.|\.git$/.test(part))
  );
}

/** The model's name without its owner, safe as a repo or file name even when it was a local folder's. */
export function modelName(sourceId: string): string {
  return tidy(sourceId.split('/').at(-1) ?? '').slice(0, MAX_NAME_LENGTH) || 'model';
}

/** What tells a repo apart from one that already has its plain name. */
export interface Distinctions {
  owner: boolean;
  suffixes: string[];
}

export function repoName(sourceId: string, recipe: Recipe, { owner, suffixes }: Distinctions): string {
  const stem = owner ? tidy(sourceId.replace('/', '_')) : modelName(sourceId);
  const { format, label } = recipe;
  const ending = [TRAITS[format].sharesRepo ? format.toUpperCase() : `${format}-${label}`, ...suffixes].join('-');
  return `${tidy(stem.slice(0, MAX_NAME_LENGTH - ending.length - 1))}-${ending}`;
}

function tidy(name: string): string {
  return name
    .replace(/[^\w.-]+/g, '-')
    .replace(/([.-])[.-]+/g, '$1')
    .replace(/^[.-]|[.-]$/g, '');
}

/** The file that a link to a variant points at. One shard is no use alone, so shards are linked by their repo. */
export function linkedFile(recipe: Recipe, files: readonly { path: string }[]): string | undefined {
  const path = files[0]?.path ?? '';
  return TRAITS[recipe.format].sharesRepo && /(?<!-\d{5}-of-\d{5})\.gguf$/.test(path) ? path : undefined;
}

/** `Model-exl3-4.00bpw-h8` becomes `Model-exl3@4.00bpw-h8`. What tells sources apart stays with the repo. */
export function onBranch(name: string): string {
  const [, stem, label, rest = ''] = WITH_BITRATE.exec(name) ?? [];
  if (stem === undefined || label === undefined) return name;
  const suffixes = rest.split('-').slice(1);
  const ofRepo = suffixes.filter((it) => /^([\da-f]{7}|private|public|v\d+)$/.test(it));
  return `${[stem, ...ofRepo].join('-')}@${[label, ...suffixes.filter((it) => !ofRepo.includes(it))].join('-')}`;
}

export function splitBranch(name: string): { repo: string; branch: string | undefined } {
  const [repo = name, branch] = name.split('@');
  return { repo, branch };
}
