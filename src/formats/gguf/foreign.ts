import type { RepoFile, Snapshot } from '../../model/source.js';
import { SHARD_SUFFIX } from './shards.js';

const NOT_A_MODEL = /(^|[-_.])mmproj|imatrix(-[\da-f]+)?\.gguf$/i;
const TYPE_IN_NAME = /(?:^|[-_.])((?:UD-|i1-)?(?:I?Q\d|BF16|F16|F32)[\w.-]*)\.gguf$/i;
/** Ours that were made by size have no type in their names. */
const SIZE_IN_NAME = /-([\d.]+[MG]B)\.gguf$/;

/** Each model's files, with the type that its name gives. */
export function ggufsIn({ files }: Snapshot): { label: string; files: RepoFile[] }[] {
  const models = new Map<string, RepoFile[]>();
  for (const file of files.toSorted((a, b) => (a.path < b.path ? -1 : 1))) {
    const name = file.path.replace(SHARD_SUFFIX, '');
    // A quant may have "imatrix" at the end of its name too, after its type.
    const isModel =
      name.endsWith('.gguf') && (!NOT_A_MODEL.test(name) || (TYPE_IN_NAME.test(name) && !/mmproj/i.test(name)));
    if (isModel) models.set(name, [...(models.get(name) ?? []), file]);
  }
  return [...models].map(([name, files]) => ({
    label: (TYPE_IN_NAME.exec(name) ?? SIZE_IN_NAME.exec(name))?.[1] ?? name.replace(/\.gguf$/, ''),
    files,
  }));
}
