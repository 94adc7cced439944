import { join } from 'node:path';
import type { Result } from '../pipeline/plan.js';
import { familyOf } from './card/family.js';
import { MANIFEST_FILE, type Manifest, renderManifest } from './manifest.js';
import { hasCode } from '../support/errors.js';
import { type CardWriter, siblingsIn } from './card/writer.js';
import type { Destination, Staged } from './destinations/destination.js';
import type { VerifiedVariant } from '../pipeline/verified-variant.js';
import type { Order, Run } from '../pipeline/order.js';
import { place, resultOf } from './placement.js';
import { transferMeter } from '../pipeline/transfer-meter.js';

/** Each conflict means that another machine's commit has landed, so this many can publish to one repo at once. */
const MAX_CONFLICTS = 32;

/** The publish stage. The repo is chosen afresh, as hours may have passed since pre-flight chose one. */
export async function publish(
  { destination, cards }: { destination: Destination; cards: CardWriter },
  order: Order,
  made: VerifiedVariant & { outDir: string },
  run: Run,
): Promise<Result> {
  const { source, recipe } = order;
  const paths = [...made.variant.files.map((file) => file.path), ...made.licenseFiles];
  let staged: (Staged & { name: string; frontMatters: string[] }) | undefined;

  for (let conflicts = 0; ;) {
    const { name, parent, manifest: before, existing } = await place(destination, source, recipe);
    if (existing) return existing;

    if (staged?.name !== name) {
      // The Hub would reject a bad card only at the commit, after all the bytes were sent.
      const forms = cards.frontMatters(destination, order, before?.category ?? order.category);
      const frontMatters = await fromFirstValid(destination, forms);
      const upload = await destination.stage({
        name,
        private: source.private,
        isNew: parent === undefined,
        source: identityOf(order),
        files: paths.map((path) => ({ path, localPath: join(made.outDir, path) })),
        signal: run.signal,
        onProgress: transferMeter((progress) => run.emit({ type: 'progress', stage: 'publish', progress })),
      });
      staged = { ...upload, name, frontMatters };
      // Look again: the upload took a while, and a repo that was only just made has a commit to build on now.
      continue;
    }

    const [frontMatter = '', ...plainer] = staged.frontMatters;
    const manifest = manifestWith(before, order, made, staged.sha256);
    const family = familyOf(siblingsIn(destination, name, manifest.variants));
    const documents = await cards.documents(destination, { source, family, home: name, frontMatter });
    documents.push({ path: MANIFEST_FILE, content: renderManifest(manifest) });
    await run.beforeCommit?.();
    run.signal.throwIfAborted();
    try {
      await staged.commit({ summary: `Add ${recipe.label}`, parent, documents });
      return resultOf(destination, name, made.variant);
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

function identityOf({ source: { id, revision, folder, parameters } }: Order): Manifest['source'] {
  return { id, revision, local: folder !== undefined, parameters };
}

function manifestWith(
  before: Manifest | undefined,
  order: Order,
  made: VerifiedVariant,
  sha256: Staged['sha256'],
): Manifest {
  return {
    ...before,
    version: 1,
    source: identityOf(order),
    category: before?.category ?? order.category,
    variants: [
      ...(before?.variants ?? []).filter((it) => it.recipe.label !== order.recipe.label),
      { ...made.variant, files: made.variant.files.map((file) => ({ ...file, sha256: sha256.get(file.path) })) },
    ].sort((a, b) => a.bytes - b.bytes),
  };
}
