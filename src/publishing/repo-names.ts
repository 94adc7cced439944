import { FORMAT_NAMES, formatNamed } from '../formats/index.js';
import type { Recipe } from '../formats/recipe.js';
import { MAX_NAME_LENGTH, fullIdOf, modelName, tidyName } from '../model/names.js';
import type { Source } from '../model/source.js';

const WITH_BITRATE = new RegExp(String.raw`^(.*-(?:${FORMAT_NAMES.join('|')}))-(\d\.\d\dbpw)((?:-\w+)*)$`);
const COMMIT = /-[\da-f]{7}(?=$|[-@])/;

/** What tells a repo apart from one that already has its plain name. */
export interface Distinctions {
  owner: boolean;
  suffixes: string[];
}

interface NamedRepo {
  repo: string;
  format: string;
}

export function repoName(source: Source, recipe: Recipe, { owner, suffixes }: Distinctions): string {
  const withOwner = (id: string): string => tidyName(id.replace('/', '_'));
  const own = (owner ? withOwner : modelName)(fullIdOf(source));
  // Nearly all the weights of a merge are its base's, so one into another base is named after that first.
  const stem = source.hasOtherBase && source.base ? `${withOwner(source.base.id)}-with-${own}` : own;
  const { format, label } = recipe;
  const ending = [formatNamed(format).sharesRepo ? format.toUpperCase() : `${format}-${label}`, ...suffixes].join('-');
  return `${tidyName(stem.slice(0, MAX_NAME_LENGTH - ending.length - 1))}-${ending}`;
}

export function linkedFile({ format }: Recipe, files: readonly { path: string }[]): string | undefined {
  return formatNamed(format).linkedFile?.(files.map(({ path }) => path));
}

/** `Model-<format>-4.00bpw-h8` becomes `Model-<format>@4.00bpw-h8`. What tells sources apart stays with the repo. */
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

/** A repo's format is the last that its name has. */
export function formatIn(repo: string): string {
  return FORMAT_NAMES.reduce((last, format) =>
    placeOfFormat({ repo, format }) > placeOfFormat({ repo, format: last }) ? format : last,
  );
}

/** The id of the repo that one with a suffix stands beside. Where each variant has a repo, only a commit is such a suffix. */
export function plainIdOf(named: NamedRepo): string {
  const [stem, suffixes] = splitAfterFormat(named);
  return stem + (formatNamed(named.format).sharesRepo ? '' : suffixes.replace(COMMIT, ''));
}

/** A repo's name gets a commit only while the plain one holds another version of the model. */
export function commitIn(named: NamedRepo): string | undefined {
  return COMMIT.exec(splitAfterFormat(named)[1])?.[0];
}

function splitAfterFormat(named: NamedRepo): [stem: string, suffixes: string] {
  const end = placeOfFormat(named) + named.format.length + 1;
  return [named.repo.slice(0, end), named.repo.slice(end)];
}

function placeOfFormat({ repo, format }: NamedRepo): number {
  return repo.toLowerCase().lastIndexOf(`-${format}`);
}
