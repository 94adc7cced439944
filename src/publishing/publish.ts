import { join } from 'node:path';
import { formatNamed } from '../formats/index.js';
import { formatKlWithError, groupComparable, isClearlyCloser, measuredOf } from '../formats/measurement.js';
import { isLicenseFile } from '../model/inherited.js';
import { Failure, hasCode } from '../support/errors.js';
import { familyOf } from './card/family.js';
import { type CardWriter, siblingsIn } from './card/writer.js';
import { describeChanges, needsRemake } from './changes.js';
import type { Destination, Staged, Upload } from './destinations/destination.js';
import {
  MANIFEST_FILE,
  type Manifest,
  type ManifestFile,
  type ManifestVariant,
  renderManifest,
  withCompanions,
} from './manifest.js';
import { identityOf, nextManifest } from './next-manifest.js';
import { type Placement, placeOf, resultOf } from './placement.js';
import type { Publication, Result } from './result.js';

/** Each conflict means that another machine's commit has landed, so this many can publish to one repo at once. */
const MAX_CONFLICTS = 32;

/** The failure code of a variant that measures worse than the one that it was to replace. */
export const NOT_BETTER = 'not_better';

export interface Contents {
  variant: ManifestVariant;
  licenseFiles: string[];
  outDir: string;
  /** For a refresh: those of the variant's files that are in `outDir`. The others stay as they are. */
  written?: string[];
}

/** Uploads a variant and commits it with its card and manifest. The repo is chosen afresh, as hours may have passed since pre-flight chose one. */
export async function publishVariant(
  { destination, cards }: { destination: Destination; cards: CardWriter },
  publication: Publication,
  contents: Contents,
  run: Pick<Upload, 'signal' | 'onProgress'> & { beforeCommit?: () => Promise<void> },
): Promise<Result> {
  const { source } = publication;
  let staged: (Staged & { name: string; files: Upload['files']; frontMatters: string[] }) | undefined;

  for (let conflicts = 0; ;) {
    const placement = await placeOf(destination, publication);
    const { name, parent, manifest: before, rival, existing } = placement;
    if (existing) return existing;
    refuseToReplace(placement, contents);

    const files = uploadsOf(placement, contents);
    if (staged?.name !== name || !isAmong(files, staged.files)) {
      // The Hub would reject a bad card only at the commit, after all the bytes were sent.
      const forms = cards.frontMatters(destination, publication, before?.category ?? publication.category);
      const frontMatters = await fromFirstValid(destination, forms);
      const upload = await destination.stage({
        ...{ name, files, private: source.private, isNew: parent === undefined, source: identityOf(source) },
        ...{ signal: run.signal, onProgress: run.onProgress },
      });
      staged = { ...upload, name, files, frontMatters };
      // Look again: the upload took a while, and a repo that was only just made has a commit to build on now.
      continue;
    }

    const [frontMatter = '', ...plainer] = staged.frontMatters;
    const variant = asPublished(placement, contents, staged.sha256);
    const manifest = nextManifest(placement, publication, variant);
    const isPrivate = source.unlisted ? (placement.repo?.private ?? true) : source.private;
    const documents = await cards.documents(destination, {
      source: { ...source, revision: manifest.source.revision, private: isPrivate },
      family: familyOf(siblingsIn(destination, name, manifest.variants)),
      home: name,
      frontMatter,
      notices: { note: manifest.note?.text },
    });
    documents.push({ path: MANIFEST_FILE, content: renderManifest(manifest) });
    await run.beforeCommit?.();
    run.signal.throwIfAborted();
    try {
      const summary = `${!rival ? 'Add' : contents.written ? 'Refresh' : 'Replace'} ${variant.recipe.label}`;
      await staged.commit({ summary, parent, documents, removed: leftBehind(placement, manifest, contents) });
      return resultOf(destination, name, variant);
    } catch (error) {
      if (hasCode(error, 'card_invalid') && plainer.length > 0) staged.frontMatters = plainer;
      else if (!hasCode(error, 'commit_conflict') || ++conflicts > MAX_CONFLICTS) throw error;
    }
  }
}

function refuseToReplace({ rival, behindBy }: Placement, { variant, written }: Contents): void {
  const { label } = variant.recipe;
  if (written && rival?.createdAt !== variant.createdAt)
    throw new Failure('commit_conflict', `${label} was replaced during its refresh. Try again.`, { next: 'retry' });
  const [theirs, ours] = [measuredOf(rival), measuredOf(variant)];
  if (behindBy || !theirs || !ours || ours.kl <= theirs.kl) return;
  // A corrected template shifts the tokens that are scored, and then only a clear difference counts.
  const isOnSameTokens = groupComparable([theirs, ours], (it) => it).length === 1;
  const isOnSameText = theirs.text.digest === ours.text.digest && theirs.framing === ours.framing;
  if (!isOnSameTokens && !(isOnSameText && isClearlyCloser(theirs, ours))) return;
  const figures = `its KL is ${formatKlWithError(ours)}, against ${formatKlWithError(theirs)}`;
  throw new Failure(NOT_BETTER, `The new ${label} measured worse than the published one, which stays: ${figures}.`);
}

/** A file takes the name of the one that it replaces, which an earlier release may have named in another way. */
function publishedPathOf({ rival }: Placement, { variant }: Contents, path: string): string {
  const keepsNames = formatNamed(variant.recipe.format).sharesRepo && rival?.files.length === variant.files.length;
  return (keepsNames && rival.files[variant.files.findIndex((it) => it.path === path)]?.path) || path;
}

function uploadsOf(placement: Placement, contents: Contents): Upload['files'] {
  const { variant, written, licenseFiles, outDir } = contents;
  const missing = (variant.companions ?? []).filter((it) => !sharedCopyOf(it, placement));
  const paths = written ?? [...variant.files, ...missing].map(({ path }) => path);
  return [...paths, ...licenseFiles].map((path) => ({
    path: publishedPathOf(placement, contents, path),
    localPath: join(outDir, path),
  }));
}

function isAmong(files: Upload['files'], staged: Upload['files']): boolean {
  return files.every((file) => staged.some((it) => it.path === file.path));
}

/** A companion of the same name and size is the same file, unless it was made from other weights. */
function sharedCopyOf(file: ManifestFile, { manifest, repo, changes = [] }: Placement): ManifestFile | undefined {
  const isSame = (it: ManifestFile): boolean => it.path === file.path && it.sizeBytes === file.sizeBytes;
  if (needsRemake(changes) || !repo?.files.some(isSame)) return undefined;
  const current = manifest?.variants.filter((it) => !it.source?.isOutdated) ?? [];
  return current.flatMap((it) => it.companions ?? []).find(isSame);
}

function asPublished(placement: Placement, contents: Contents, sha256: Staged['sha256']): ManifestVariant {
  const { rival, behindBy } = placement;
  const files = contents.variant.files.map((file) => {
    const path = publishedPathOf(placement, contents, file.path);
    return { ...file, path, sha256: sha256.get(path) ?? file.sha256 };
  });
  const companions = contents.variant.companions?.map((file) => ({
    ...file,
    sha256: sha256.get(file.path) ?? sharedCopyOf(file, placement)?.sha256,
  }));
  const { replacing } = formatNamed(contents.variant.recipe.format);
  const lasting = (behindBy ? [] : (rival?.companions ?? [])).filter(
    ({ path }) => replacing?.isLasting(path) && !companions?.some((it) => it.path === path),
  );
  const variant = {
    ...contents.variant,
    files,
    companions: lasting.length > 0 ? [...(companions ?? []), ...lasting] : companions,
  };
  // Nobody needs to download the same bytes again.
  const isKept = (file: ManifestFile): boolean => rival?.files.some((it) => it.sha256 === file.sha256) ?? true;
  const isSame = files.length === rival?.files.length && files.every((it) => it.sha256 !== undefined && isKept(it));
  if (!rival || isSame) return { ...variant, updated: rival?.updated };
  const reason = behindBy ? describeChanges(behindBy) : 'A better file of the same type took its place.';
  return { ...variant, updated: { at: new Date().toISOString(), reason } };
}

/** What only the replaced variant needed, and licences that the source no longer has. */
function leftBehind({ rival, repo, behindBy }: Placement, { variants }: Manifest, contents: Contents): string[] {
  const needed = new Set([...variants.flatMap(withCompanions).map(({ path }) => path), ...contents.licenseFiles]);
  const isOld = (path: string): boolean =>
    (rival && withCompanions(rival).some((it) => it.path === path)) || (behindBy !== undefined && isLicenseFile(path));
  return (repo?.files ?? []).map(({ path }) => path).filter((path) => isOld(path) && !needed.has(path));
}

async function fromFirstValid(destination: Destination, forms: string[]): Promise<string[]> {
  try {
    await destination.validate(forms[0] ?? '');
    return forms;
  } catch (error) {
    if (!hasCode(error, 'card_invalid') || forms.length <= 1) throw error;
    return fromFirstValid(destination, forms.slice(1));
  }
}
