import { createHash } from 'node:crypto';
import { isLicenseFile } from './inherited.js';
import type { RepoFile, Source } from './source.js';

type Identity = Pick<Source, 'id' | 'revision' | 'dir' | 'fingerprint'> & { base?: { revision: string; dir?: string } };

/** Two commits are the same source while their weights, config and tokenizer are. */
export function isSameSource(one: Identity, other: Identity): boolean {
  if (one.id !== other.id) return false;
  return (
    commitsOf(one) === commitsOf(other) || (one.fingerprint !== undefined && one.fingerprint === other.fingerprint)
  );
}

/** A source's commit and folder, and for an adapter its base's too. */
export function commitsOf({ revision, dir, base }: Pick<Identity, 'revision' | 'dir' | 'base'>): string {
  const own = dir === undefined ? revision : `${revision}/${dir}`;
  return base ? `${own}+${commitsOf(base)}` : own;
}

/** `versionOf` tells one content of a file from another. If it cannot for some file, there is no fingerprint. */
export function fingerprintOf(
  files: readonly RepoFile[],
  versionOf: (file: RepoFile) => unknown = (file) => file.hash?.hex,
): string | undefined {
  const read = files.filter(({ path }) => !isLicenseFile(path)).sort((a, b) => (a.path < b.path ? -1 : 1));
  if (read.some((file) => versionOf(file) === undefined)) return undefined;
  const listing = read.map((file) => [file.path, file.sizeBytes, versionOf(file)]);
  return createHash('sha256').update(JSON.stringify(listing)).digest('hex');
}
