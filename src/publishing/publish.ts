import { join } from 'node:path';
import { hasCode } from '../support/errors.js';
import { familyOf } from './card/family.js';
import { type CardWriter, siblingsIn } from './card/writer.js';
import type { Destination, Staged, Upload } from './destinations/destination.js';
import { MANIFEST_FILE, type Manifest, type ManifestFile, type ManifestVariant, renderManifest } from './manifest.js';
import { place, resultOf } from './placement.js';
import type { Publication, Result } from './result.js';

/** Each conflict means that another machine's commit has landed, so this many can publish to one repo at once. */
const MAX_CONFLICTS = 32;

interface Contents {
  variant: ManifestVariant;
  licenseFiles: string[];
  outDir: string;
}

/** Uploads a variant and commits it with its card and manifest. The repo is chosen afresh, as hours may have passed since pre-flight chose one. */
export async function publishVariant(
  { destination, cards }: { destination: Destination; cards: CardWriter },
  publication: Publication,
  contents: Contents,
  run: Pick<Upload, 'signal' | 'onProgress'> & { beforeCommit?: () => Promise<void> },
): Promise<Result> {
  const { source, recipe } = publication;
  const { files, companions = [] } = contents.variant;
  let staged: (Staged & { name: string; frontMatters: string[] }) | undefined;

  for (let conflicts = 0; ;) {
    const { name, parent, manifest: before, files: present = [], existing } = await place(destination, source, recipe);
    if (existing) return existing;

    if (staged?.name !== name) {
      // The Hub would reject a bad card only at the commit, after all the bytes were sent.
      const forms = cards.frontMatters(destination, publication, before?.category ?? publication.category);
      const frontMatters = await fromFirstValid(destination, forms);
      const missing = companions.filter((file) => !present.some((it) => isSameFile(it, file)));
      const paths = [...[...files, ...missing].map((file) => file.path), ...contents.licenseFiles];
      const upload = await destination.stage({
        name,
        private: source.private,
        isNew: parent === undefined,
        source: identityOf(publication),
        files: paths.map((path) => ({ path, localPath: join(contents.outDir, path) })),
        signal: run.signal,
        onProgress: run.onProgress,
      });
      staged = { ...upload, name, frontMatters };
      // Look again: the upload took a while, and a repo that was only just made has a commit to build on now.
      continue;
    }

    const [frontMatter = '', ...plainer] = staged.frontMatters;
    const manifest = manifestWith(before, publication, contents, staged.sha256);
    const family = familyOf(siblingsIn(destination, name, manifest.variants));
    const documents = await cards.documents(destination, {
      source: { ...source, revision: manifest.source.revision },
      family,
      home: name,
      frontMatter,
    });
    documents.push({ path: MANIFEST_FILE, content: renderManifest(manifest) });
    await run.beforeCommit?.();
    run.signal.throwIfAborted();
    try {
      await staged.commit({ summary: `Add ${recipe.label}`, parent, documents });
      return resultOf(destination, name, contents.variant);
    } catch (error) {
      if (hasCode(error, 'card_invalid') && plainer.length > 0) staged.frontMatters = plainer;
      else if (!hasCode(error, 'commit_conflict') || ++conflicts > MAX_CONFLICTS) throw error;
    }
  }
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

function isSameFile(a: ManifestFile, b: ManifestFile): boolean {
  return a.path === b.path && a.sizeBytes === b.sizeBytes;
}

function identityOf({ source }: Publication): Manifest['source'] {
  const { id, revision, folder, parameters, fingerprint } = source;
  const base = source.base && { id: source.base.id, revision: source.base.revision };
  return { id, revision, local: folder !== undefined, parameters, fingerprint, private: source.private, base };
}

function manifestWith(
  before: Manifest | undefined,
  publication: Publication,
  contents: Contents,
  sha256: Staged['sha256'],
): Manifest {
  const { measurement } = contents.variant;
  const listed = (before?.variants ?? []).flatMap((it) => it.companions ?? []);
  const companions = contents.variant.companions?.map((file) => ({
    ...file,
    sha256: sha256.get(file.path) ?? listed.find((it) => isSameFile(it, file))?.sha256,
  }));
  // A companion that was sent again has replaced the one that the other variants listed.
  const current = (file: ManifestFile): ManifestFile => companions?.find((it) => it.path === file.path) ?? file;
  const others = (before?.variants ?? [])
    .filter((it) => it.recipe.label !== publication.recipe.label)
    .map((it) => ({ ...it, companions: it.companions?.map(current) }));
  return {
    ...before,
    version: 1,
    // The commit stays that of the first variant, as later ones have the same weights.
    source: { ...identityOf(publication), ...before?.source },
    category: before?.category ?? publication.category,
    variants: [
      ...others,
      {
        ...contents.variant,
        files: contents.variant.files.map((file) => ({ ...file, sha256: sha256.get(file.path) })),
        companions,
        // The operator's advice is not for the public.
        ...(measurement?.status === 'unmeasured' && { measurement: { ...measurement, operatorAdvice: undefined } }),
      },
    ].sort((a, b) => a.bytes - b.bytes),
  };
}
