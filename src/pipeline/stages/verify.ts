import assert from 'node:assert';
import { copyFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { licenseFilesOf } from '../../model/adapter/files.js';
import { mendsAndWarnings } from '../../model/mends/applied.js';
import type { ManifestFile } from '../../publishing/manifest.js';
import { sum } from '../../support/format.js';
import { packageVersion } from '../../support/package.js';
import { saveVerified } from '../verified-variant.js';
import { type Stage, isVerified, taskOf } from './stage.js';

export const verify: Stage = {
  name: 'verify',
  doing: 'verifying',
  usesEngine: true,
  forfeits: true,
  isDone: isVerified,
  async run(work, report) {
    const { order, parts, folders, quantized } = work;
    assert(quantized);
    const { engineVersion, warnings, quantizeMs } = quantized;
    const task = { ...taskOf(work, report), onWarning: warnings.add };
    report();
    const output = await parts.engines(order.recipe.format).verify(task);
    const files = await withSizes(folders.outDir, output.files);
    const companions = output.companions?.length ? await withSizes(folders.outDir, output.companions) : undefined;

    const licenseFiles = licenseFilesOf(order.source);
    for (const path of licenseFiles) {
      await rm(join(folders.outDir, path), { force: true });
      await copyFile(join(task.sourceDir, path), join(folders.outDir, path));
    }
    const [{ mends, warnings: mendWarnings }, { sourceCheck }] = [mendsAndWarnings(work.mends), work];
    const ruin = output.ruin ?? (sourceCheck?.status === 'failed' ? sourceCheck.detail : undefined);
    const variant = {
      recipe: order.recipe,
      files,
      companions,
      bytes: sum(files.map((file) => file.sizeBytes)),
      bitsPerWeight: output.bitsPerWeight,
      layout: output.layout,
      mends,
      warnings: [...mendWarnings, ...(await warnings.saved())],
      mendWarnings: mendWarnings.length > 0 ? mendWarnings : undefined,
      sourceCheck,
      setup: order.setup,
      engine: engineVersion,
      quantsmith: packageVersion(),
      createdAt: new Date().toISOString(),
    };
    work.verified = await saveVerified(folders, { variant, licenseFiles, quantizeMs, ruin });
  },
};

export function withSizes(folder: string, paths: string[]): Promise<ManifestFile[]> {
  return Promise.all(paths.map(async (path) => ({ path, sizeBytes: (await stat(join(folder, path))).size })));
}
