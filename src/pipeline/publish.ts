import { join } from 'node:path';
import type { Result } from '../model/plan.js';
import { CARD_FILE, renderCard } from '../report/card.js';
import { MANIFEST_FILE, type Manifest, renderManifest } from '../report/manifest.js';
import type { Destination } from './destination.js';
import type { Made } from './made.js';
import type { Order, Run } from './order.js';
import { place, resultOf } from './placement.js';
import { transferMeter } from './transfer-meter.js';

/** The publish stage. The repo is chosen afresh, as hours may have passed since pre-flight chose one. */
export async function publish(
  destination: Destination,
  order: Order,
  made: Made & { outDir: string },
  run: Run,
): Promise<Result> {
  const { source, recipe } = order;
  const { name, parent, manifest: before, existing } = await place(destination, source, recipe);
  if (existing) return existing;

  const manifestWith = (sha256: ReadonlyMap<string, string>): Manifest => ({
    ...before,
    version: 1,
    source: {
      id: source.id,
      revision: source.revision,
      local: source.folder !== undefined,
      parameters: source.parameters,
    },
    category: before?.category ?? order.category,
    variants: [
      ...(before?.variants ?? []).filter((it) => it.recipe.label !== recipe.label),
      { ...made.variant, files: made.variant.files.map((file) => ({ ...file, sha256: sha256.get(file.path) })) },
    ].sort((a, b) => a.bytes - b.bytes),
  });

  const paths = [...made.variant.files.map((file) => file.path), ...made.licenseFiles];
  await destination.deliver({
    name,
    parent,
    private: source.private,
    summary: `Add ${recipe.label}`,
    files: paths.map((path) => ({ path, localPath: join(made.outDir, path) })),
    documents(sha256) {
      const manifest = manifestWith(sha256);
      return [
        { path: CARD_FILE, content: renderCard(manifest, source) },
        { path: MANIFEST_FILE, content: renderManifest(manifest) },
      ];
    },
    signal: run.signal,
    onProgress: transferMeter((progress) => run.emit({ type: 'progress', stage: 'publish', progress })),
  });
  return resultOf(destination, name, made.variant);
}
