import assert from 'node:assert';
import { join } from 'node:path';
import { z } from 'zod';
import { formatNamed } from '../../formats/index.js';
import { readFolderFacts } from '../../model/facts.js';
import { mendSource } from '../../model/mends/apply.js';
import { appliedMendSchema } from '../../model/mends/mend.js';
import { writeWorkingCopy } from '../../model/working-copy.js';
import { readStateFile, removeTree, writeDurably } from '../../support/files.js';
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
    const dir = join(folders.sharedDir, 'working-copy');
    // Written last, so it also shows that the copy is whole.
    const statePath = join(folders.sharedDir, 'mends.json');
    work.mends = await readStateFile(statePath, z.array(appliedMendSchema));
    if (!work.mends) {
      const part = order.source.base;
      const base = part && { id: part.id, revision: part.folder === undefined ? part.revision : null };
      const facts = await readFolderFacts(sourceDir, order.source.revision);
      const mended = await mendSource(
        { ...facts, snapshot: { ...facts.snapshot, base } },
        formatNamed(formatOf(order)).mends ?? [],
      );
      await removeTree(dir);
      // Nothing is transferred, so the metrics must not count these bytes.
      const onProgress = transferMeter((progress) => report({ ...progress, movedBytes: undefined }));
      if (mended.mends.length > 0)
        await writeWorkingCopy(mended, { sourceDir, dir }, { signal: work.run.signal, onProgress });
      await writeDurably(statePath, JSON.stringify(mended.mends));
      work.mends = mended.mends;
    }
    if (work.mends.length > 0) work.sourceDir = dir;
  },
};
