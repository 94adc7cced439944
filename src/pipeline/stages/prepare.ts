import assert from 'node:assert';
import { join } from 'node:path';
import { z } from 'zod';
import { formatNamed } from '../../formats/index.js';
import { readNativeSource } from '../../formats/source-facts.js';
import { readFolderFacts } from '../../model/facts.js';
import { openFolder } from '../../model/folder.js';
import { appliedMendSchema } from '../../model/mends/applied.js';
import { mendSource } from '../../model/mends/apply.js';
import type { Source, SourceFacts } from '../../model/source.js';
import type { Reading } from '../../model/weights/stored-bytes.js';
import { readValues } from '../../model/weights/values.js';
import { writeWorkingCopy } from '../../model/working-copy.js';
import { exists, readStateFile, removeTree, writeDurably } from '../../support/files.js';
import type { SourceOrder } from '../order.js';
import { formatOf } from '../plan.js';
import { transferMeter } from '../transfer-meter.js';
import { type Stage, isMeasured } from './stage.js';

/** Makes the job's working copy, once for all its variants. A source that needs no mend is read where it is. */
export const prepare: Stage<SourceOrder> = {
  name: 'prepare',
  doing: 'preparing',
  usesEngine: true,
  timeShare: { own: 0, later: 1 },
  isDone: isMeasured,
  async run(work, report) {
    const { order, folders, sourceDir } = work;
    assert(sourceDir);
    report();
    const [dir, referenceDir] = [join(folders.sharedDir, 'working-copy'), join(folders.sharedDir, 'reference-copy')];
    // Written last, so it also shows that the copy is whole.
    const statePath = join(folders.sharedDir, 'mends.json');
    work.mends = await readStateFile(statePath, z.array(appliedMendSchema));
    if (!work.mends) {
      // Nothing is transferred, so the metrics must not count these bytes.
      const reading = (): Reading => ({
        signal: work.run.signal,
        onProgress: transferMeter((progress) => report({ ...progress, movedBytes: undefined })),
      });
      const facts = await factsIn(sourceDir, order.source);
      const values = facts.native ? undefined : await readValues(facts, sourceDir, reading());
      const { mends = [] } = formatNamed(formatOf(order));
      const mended = await mendSource(facts, mends, values);
      for (const stale of [dir, referenceDir]) await removeTree(stale);
      if (mended.mends.length > 0) await writeWorkingCopy(mended, { sourceDir, dir }, reading());
      // A format's own mends bend the source to its engine, so `transformers` reads a copy without them where that takes
      // only links. One that warns has changed the model on purpose.
      if (mended.mends.some(({ code, warns }) => !warns && mends.some((it) => it.code === code))) {
        const plain = await mendSource(
          facts,
          mends.filter(({ warns }) => warns),
          values,
        );
        if (plain.rewritten.size === 0) await writeWorkingCopy(plain, { sourceDir, dir: referenceDir }, reading());
      }
      await writeDurably(statePath, JSON.stringify(mended.mends));
      work.mends = mended.mends;
    }
    if (work.mends.length > 0) work.sourceDir = dir;
    work.referenceDir = (await exists(referenceDir)) ? referenceDir : work.sourceDir;
  },
};

/** The downloaded source, under the names that pre-flight knew it and its base by. */
async function factsIn(dir: string, { id, revision, base: part }: Source): Promise<SourceFacts> {
  const facts = (await readNativeSource(await openFolder(dir), revision)) ?? (await readFolderFacts(dir, revision));
  const base = part && { id: part.id, revision: part.folder === undefined ? part.revision : null };
  return { ...facts, snapshot: { ...facts.snapshot, id, base } };
}
