import assert from 'node:assert';
import { isSameRecipe } from '../../formats/recipe-rules.js';
import { affectsUse, recordOf } from '../../publishing/changes.js';
import type { Destination } from '../../publishing/destinations/destination.js';
import { placeOf } from '../../publishing/placement.js';
import { type Contents, NOT_BETTER, publishVariant } from '../../publishing/publish.js';
import type { Result } from '../../publishing/result.js';
import { hasCode } from '../../support/errors.js';
import { removeTree } from '../../support/files.js';
import { type Outcome, type RefreshOrder, type VariantOrder, withheld } from '../order.js';
import { recheck } from '../recheck.js';
import { transferMeter } from '../transfer-meter.js';
import type { VerifiedVariant } from '../verified-variant.js';
import { logLeftover } from '../workspace.js';
import type { ReportProgress, Stage, Work } from './stage.js';

export const publish: Stage = {
  name: 'publish',
  doing: 'publishing',
  forfeits: true,
  transfer: 'upload',
  async run(work, report) {
    const { order, parts, folders, verified } = work;
    assert(verified);
    const contents = { ...unlessWithheld(verified, order), outDir: folders.outDir };
    // Checkpoints can be twice the size of the output. They go while it uploads, so that the GPU does not wait.
    const clearing = removeTree(folders.workDir).catch(logLeftover(parts.log));
    work.result = await inTurn(work, report, async () => {
      await recheck(work);
      if (parts.localCopy) await deliver(work, parts.localCopy, contents, report).catch(unlessOutdone);
      return deliver(work, await parts.destination(order), contents, report);
    }).finally(() => clearing);
  },
};

/** The Hub may still lack a variant of which the local copy has a better file. */
function unlessOutdone(error: unknown): void {
  if (!hasCode(error, NOT_BETTER)) throw error;
}

export async function deliver(
  { order, run, parts }: Work<VariantOrder | RefreshOrder>,
  destination: Destination,
  contents: Contents,
  report: ReportProgress,
): Promise<Result> {
  const transfer = { ...run, onProgress: transferMeter(report) };
  const result = await publishVariant({ destination, cards: parts.cards }, order, contents, transfer);
  await parts.siblings.refresh(destination, order, result);
  return result;
}

/** An earlier job may have published the variant, or this one just before a crash. */
export async function findPublished(
  work: Work<VariantOrder | RefreshOrder>,
  report: ReportProgress,
): Promise<Outcome | undefined> {
  const { order, parts } = work;
  const destination = await parts.destination(order);
  const { existing, manifest, rival } = await placeOf(destination, order);
  if (!existing || !manifest || !rival) return undefined;
  await inTurn(work, report, () => parts.siblings.refresh(destination, order, existing));
  const changes = await destination.changesSince(recordOf(manifest, rival), order.source);
  const isOwn = isSameRecipe(rival.recipe, order.recipe) && !affectsUse(changes);
  return { status: 'published', result: existing, ...(!isOwn && !order.renewal && { wasThere: true }) };
}

/** A ruined variant is published only on an admin's word, and then with a warning. */
function unlessWithheld(verified: VerifiedVariant, { publishWithheld }: VariantOrder): VerifiedVariant {
  const { ruin, variant } = verified;
  if (ruin === undefined) return verified;
  if (!publishWithheld) throw withheld(ruin);
  const warnings = [...variant.warnings, `${ruin} It looks ruined, and was published on purpose all the same.`];
  return { ...verified, variant: { ...variant, warnings, ruined: true } };
}

/** An abort ends the wait for a turn at once. Work that has begun handles the signal itself. */
export function inTurn<T>(
  { run: { signal }, parts }: Work,
  report: ReportProgress,
  task: () => Promise<T>,
): Promise<T> {
  signal.throwIfAborted();
  report();
  const waiting = new AbortController();
  const giveUp = (): void => waiting.abort(signal.reason);
  signal.addEventListener('abort', giveUp);
  const begin = (): Promise<T> => {
    signal.removeEventListener('abort', giveUp);
    return task();
  };
  return parts.publishing.add(begin, { signal: waiting.signal });
}
