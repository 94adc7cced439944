import { copyFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import type { Engine, Task } from '../../formats/engine.js';
import type { Stage } from '../../support/progress.js';
import { modelName } from '../../publishing/repo-names.js';
import { isLicenseFile } from '../../model/inherited.js';
import type { ManifestVariant } from '../../publishing/manifest.js';
import { Failure } from '../../support/errors.js';
import { readStateFile, writeDurably } from '../../support/files.js';
import { sum } from '../../support/format.js';
import { packageVersion } from '../../support/package.js';
import type { VerifiedVariant } from '../verified-variant.js';
import type { Order, Run } from '../order.js';
import type { VariantFolders } from '../workspace.js';

const WARNINGS_NOTE = 'warnings.json';
const MAX_WARNINGS = 20;

/** A variant as its engine sees it during one stage. */
export function taskOf(order: Order, folders: VariantFolders & { sourceDir: string }, run: Run, stage: Stage): Task {
  return {
    ...folders,
    recipe: order.recipe,
    sharesWork: order.sharesWork,
    name: modelName(order.source.id),
    devices: run.devices,
    signal: run.signal,
    onProgress: (progress) => run.emit({ type: 'progress', stage, progress }),
    onWarning: (text) => run.emit({ type: 'warning', text }),
  };
}

/** The quantize and verify stages. */
export async function make(
  engine: Engine,
  order: Order,
  folders: VariantFolders & { sourceDir: string },
  run: Run,
): Promise<VerifiedVariant> {
  const availability = await engine.availability();
  if (!availability.available) throw new Failure('engine_unavailable', availability.reason, { next: 'pause' });

  const warnings = await warningList(join(folders.root, WARNINGS_NOTE), run);
  const task = { ...taskOf(order, folders, run, 'quantize'), onWarning: warnings.add };

  run.emit({ type: 'progress', stage: 'quantize' });
  const startedAt = performance.now();
  await engine.quantize(task).finally(warnings.saved);
  // Only one whole conversion says how long the next will take.
  const quantizeMs = warnings.resumed || order.sharesWork ? undefined : Math.round(performance.now() - startedAt);

  run.emit({ type: 'progress', stage: 'verify' });
  const output = await engine.verify(task);
  const files = await Promise.all(
    output.files.map(async (path) => ({ path, sizeBytes: (await stat(join(folders.outDir, path))).size })),
  );

  const licenseFiles = order.source.files.map((file) => file.path).filter(isLicenseFile);
  for (const path of licenseFiles) {
    await rm(join(folders.outDir, path), { force: true });
    await copyFile(join(folders.sourceDir, path), join(folders.outDir, path));
  }
  const variant: ManifestVariant = {
    recipe: order.recipe,
    files,
    bytes: sum(files.map((file) => file.sizeBytes)),
    bitsPerWeight: output.bitsPerWeight,
    warnings: await warnings.saved(),
    engine: availability.version,
    quantsmith: packageVersion(),
    createdAt: new Date().toISOString(),
  };
  return { variant, licenseFiles, quantizeMs, ruin: output.ruin };
}

interface WarningList {
  /** Whether an earlier attempt had begun the list. */
  resumed: boolean;
  add: (text: string) => void;
  saved: () => Promise<string[]>;
}

/** Kept on disk, since a resumed converter does not repeat what it said of the layers before its checkpoint. */
async function warningList(path: string, { emit }: Run): Promise<WarningList> {
  const earlier = await readStateFile(path, z.array(z.string()));
  const texts = new Set(earlier);
  const save = (): Promise<void> => writeDurably(path, JSON.stringify([...texts]));
  await save();
  for (const text of texts) emit({ type: 'warning', text });

  let saving = Promise.resolve();
  return {
    resumed: earlier !== undefined,
    add(text) {
      if (texts.has(text) || texts.size >= MAX_WARNINGS) return;
      texts.add(text);
      emit({ type: 'warning', text });
      // The copy in memory serves this attempt, and a disk that fails here fails the engine too.
      saving = saving.then(save).catch(() => undefined);
    },
    saved: () => saving.then(() => [...texts]),
  };
}
