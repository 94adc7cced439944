import assert from 'node:assert';
import { join } from 'node:path';
import { compareWithTransformers, pythonWithTransformers } from '../../formats/source-check/index.js';
import { sourceCheckSchema } from '../../formats/source-check/result.js';
import { digest } from '../../support/digest.js';
import { sentences } from '../../support/errors.js';
import { readStateFile, writeShared } from '../../support/files.js';
import { packageVersion } from '../../support/package.js';
import { withheld } from '../order.js';
import { type Stage, isVerified, taskOf } from './stage.js';

/**
 * KL compares a quant with the source as the same engine reads it, so it cannot show what that reading has lost. This
 * compares the reading with `transformers`, before any time goes into a quant.
 */
export const check: Stage = {
  name: 'check',
  doing: 'checking the source',
  usesEngine: true,
  timeShare: { own: 0, later: 1 },
  isDone: isVerified,
  async run(work, report) {
    const { order, parts, folders, referenceDir } = work;
    assert(referenceDir);
    const engine = parts.engines(order.recipe.format);
    // An engine that reads a source with `transformers`, or cannot run it, has nothing to be compared with.
    if (!engine.runtime.runSource || (await engine.runtime.canRunSource?.(taskOf(work, report))) === false) return;
    const python = await pythonWithTransformers(parts.reference.pythons);
    // The quantize stage is the one to pause the queue for an engine that is not there.
    const found = python === undefined ? undefined : await engine.availability();
    if (python === undefined || !found?.available) {
      work.sourceCheck = { status: 'skipped', detail: 'transformers is not set up on the machine that made it.' };
      return;
    }
    const name = `source-check-${digest([order.recipe.format, found.version, packageVersion(), work.mends?.map(({ code }) => code)])}.json`;
    const [ownPath, keptPath] = [join(folders.sharedDir, name), join(folders.keptDir, name)];
    let result =
      (await readStateFile(ownPath, sourceCheckSchema)) ?? (await readStateFile(keptPath, sourceCheckSchema));
    if (!result) {
      report();
      const tools = { python, limits: parts.reference.limits, referenceDir, purpose: order.source.purpose };
      const { status, detail } = await compareWithTransformers(engine.runtime, taskOf(work, report), tools);
      const isMended = status !== 'skipped' && Boolean(work.mends?.length);
      result = { status, detail: parts.redact(sentences(detail, isMended && 'Both ran the source as it was mended.')) };
      // A machine that had no room may have it another day, and an engine that was wrong may be updated.
      await writeShared(status === 'passed' ? keptPath : ownPath, JSON.stringify(result));
    }
    work.sourceCheck = result;
    if (result.status === 'failed' && !order.publishWithheld) throw withheld(result.detail);
  },
};
