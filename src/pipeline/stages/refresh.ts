import assert from 'node:assert';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { formatNamed } from '../../formats/index.js';
import { readSource } from '../../formats/source-facts.js';
import { openSource } from '../../hub/repos/source.js';
import { licenseFilesOf, nameBeside } from '../../model/adapter/files.js';
import { openFolder } from '../../model/folder.js';
import { commitsOf } from '../../model/identity.js';
import { isLicenseFile } from '../../model/inherited.js';
import { LIMITS } from '../../model/limits.js';
import { appliedMendSchema, mendsAndWarnings } from '../../model/mends/applied.js';
import { mendSource } from '../../model/mends/apply.js';
import { readWhole } from '../../model/source.js';
import { promptFormatOf } from '../../model/template/prompt-format.js';
import { writeSkeleton } from '../../model/working-copy.js';
import type { Destination } from '../../publishing/destinations/destination.js';
import { type ManifestVariant, manifestVariantSchema } from '../../publishing/manifest.js';
import { type Placement, placeOf } from '../../publishing/placement.js';
import { emptyFolder, flush, readStateFile, removeTree, writeDurably } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { RefreshOrder } from '../order.js';
import { recheck } from '../recheck.js';
import { transferMeter } from '../transfer-meter.js';
import { TEMPLATE_LOST, chatSupportOf } from './measure.js';
import { deliver, inTurn } from './publish.js';
import { type ReportProgress, type Stage, type Work, contextOf } from './stage.js';
import { withSizes } from './verify.js';

const rewrittenSchema = z.object({ variant: manifestVariantSchema, written: z.array(z.string()) });
type Rewritten = z.infer<typeof rewrittenSchema>;

const OLD_PROJECTOR = "The source's image or sound settings have changed since the mmproj file was made.";

/** It keeps its lane while it uploads, so that a job has one variant's files on disk at a time. */
export const refresh: Stage<RefreshOrder> = {
  name: 'refresh',
  doing: 'refreshing',
  usesEngine: true,
  async run(work, report) {
    const { order, parts, folders } = work;
    report();
    const destination = await parts.destination(order);
    const placement = await placeOf(destination, order);
    const statePath = join(folders.root, 'rewritten.json');
    let rewritten = await readStateFile(statePath, rewrittenSchema);
    if (!rewritten || rewritten.variant.createdAt !== placement.rival?.createdAt) {
      await removeTree(statePath);
      await emptyFolder(folders.outDir);
      await useSkeleton(work);
      rewritten = await rewrite(work, destination, placement, report);
      await writeDurably(statePath, JSON.stringify(rewritten));
    }
    const contents = { ...rewritten, licenseFiles: licenseFilesOf(order.source), outDir: folders.outDir };
    work.result = await inTurn(work, report, async () => {
      await recheck(work);
      return deliver(work, destination, contents, (it) => report(it && { ...it, detail: 'uploading' }));
    });
  },
};

/** The source as this format's engine reads it, without its weights. It serves all the job's variants in that format. */
async function useSkeleton(work: Work<RefreshOrder>): Promise<void> {
  const [{ source, recipe }, { parts, folders }] = [work.order, work];
  const dir = (work.sourceDir = join(folders.sharedDir, 'skeleton'));
  // Written last, so it also shows that the skeleton is whole.
  const statePath = join(folders.sharedDir, 'mends.json');
  work.mends = await readStateFile(statePath, z.array(appliedMendSchema));
  if (work.mends) return;
  const snapshot = await openSource(parts.hub, source);
  const facts = await readSource(snapshot, commitsOf(source));
  const mended = await mendSource(facts, formatNamed(recipe.format).mends ?? []);
  await removeTree(dir);
  await writeSkeleton(mended, dir);
  const base = source.base && (await openSource(parts.hub, source.base));
  for (const file of base?.files.filter(({ path }) => isLicenseFile(path)) ?? []) {
    const text = base && (await readWhole(base, file.path, LIMITS.configBytes));
    await writeDurably(join(dir, nameBeside(source.files, file)), text ?? '');
  }
  await writeDurably(statePath, JSON.stringify((work.mends = mended.mends)));
}

async function rewrite(
  work: Work<RefreshOrder>,
  destination: Destination,
  { name, repo, rival, behindBy }: Placement,
  report: ReportProgress,
): Promise<Rewritten> {
  assert(repo && rival);
  const task = contextOf(work, report);
  const { sourceDir, outDir, workDir, signal } = task;
  const engine = work.parts.engines(rival.recipe.format);
  const onProgress = transferMeter((progress) => report({ ...progress, detail: 'downloading' }));
  const { written, removed } = await engine.refresh({
    ...task,
    published: rival.files.map(({ path }) => path),
    fetch: (path) => destination.fetch({ name, repo, path }, { dir: outDir, workDir }, { signal, onProgress }),
  });
  for (const path of licenseFilesOf(work.order.source)) await copyFile(join(sourceDir, path), join(outDir, path));
  for (const path of written) await flush(join(outDir, path));

  const kept = rival.files.filter(({ path }) => !written.includes(path) && !removed.includes(path));
  const files = [...kept, ...(await withSizes(outDir, written))].sort((a, b) => (a.path < b.path ? -1 : 1));
  const hasOldProjector =
    behindBy?.includes('processor') && rival.companions?.some((it) => it.path.startsWith('mmproj'));
  const chat = await chatSupportOf(engine.runtime, { ...task, quantFiles: written });
  const { mends, warnings: mendWarnings } = mendsAndWarnings(work.mends);
  const warnings = [
    ...rival.warnings.filter((it) => it !== TEMPLATE_LOST && !rival.mendWarnings?.includes(it)),
    ...mendWarnings,
    hasOldProjector && OLD_PROJECTOR,
    chat === 'lost' && TEMPLATE_LOST,
  ];
  const variant: ManifestVariant = {
    ...rival,
    files,
    // What was found in the weights still holds, and the skeleton cannot show it.
    mends: [...mends, ...(rival.mends ?? []).filter(({ fromValues }) => fromValues)],
    mendWarnings: mendWarnings.length > 0 ? mendWarnings : undefined,
    bytes: sum(files.map((file) => file.sizeBytes)),
    warnings: [...new Set(warnings)].filter((it) => typeof it === 'string'),
    chat,
    promptFormat: await promptFormatOf(await openFolder(sourceDir)).catch(() => undefined),
  };
  return { variant, written };
}
