import assert from 'node:assert';
import PQueue from 'p-queue';
import { NOT_BETTER } from '../publishing/publish.js';
import { Siblings } from '../publishing/siblings.js';
import { Failure } from '../support/errors.js';
import { Disk, WAITING_FOR_DISK } from './disk.js';
import { failureOutcome } from './failure-outcome.js';
import { LoadedQuants } from './loaded-quants.js';
import { restoreFromLocalCopy } from './local-copy.js';
import { OpenSources, type SourceParts } from './open-sources.js';
import {
  type ErrandOrder,
  type Order,
  type Outcome,
  type RefreshOrder,
  type Run,
  SOURCE_CLOSED,
  type VariantOrder,
  subjectOf,
} from './order.js';
import { recheck } from './recheck.js';
import { calibrate } from './stages/calibrate.js';
import { check } from './stages/check.js';
import { download } from './stages/download.js';
import { MEASURE_STAGES, REPLY_STAGES } from './stages/errand-stages.js';
import { measure } from './stages/measure.js';
import { prepare } from './stages/prepare.js';
import { findPublished, publish } from './stages/publish.js';
import { quantize } from './stages/quantize.js';
import { refresh } from './stages/refresh.js';
import type { ReportProgress, Stage, StageFacts, StageParts, Work } from './stages/stage.js';
import { verify } from './stages/verify.js';
import { findVerified } from './verified-variant.js';
import { logLeftover } from './workspace.js';

export const STAGES: readonly Stage[] = [download, prepare, check, calibrate, quantize, verify, measure, publish];

export function stageNamed(name: string | undefined): StageFacts | undefined {
  return [...STAGES, ...REPLY_STAGES, refresh].find((stage) => stage.name === name);
}

/** Takes orders through their stages. Every stage picks up where an earlier attempt stopped. */
export class Pipeline {
  private readonly disk: Disk;
  private readonly parts: StageParts;

  constructor(
    parts: Omit<StageParts, 'sources' | 'siblings' | 'publishing' | 'loaded'> &
      Pick<SourceParts, 'cache' | 'quantCache' | 'beforeDownload'>,
  ) {
    this.disk = new Disk(() => parts.workspace.freeBytes());
    this.parts = {
      ...parts,
      sources: new OpenSources({ ...parts, disk: this.disk }),
      siblings: new Siblings(parts.cards, parts.log),
      loaded: new LoadedQuants(),
      publishing: new PQueue({ concurrency: 1 }),
    };
  }

  /** Never rejects: whatever goes wrong is an outcome. */
  run(order: Order, run: Run): Promise<Outcome> {
    const { parts } = this;
    const work: Work = { order, run, parts, folders: parts.workspace.foldersOf(order) };
    return this.disk.occupied(async () => {
      const outcome = await this.carryOut(work).catch((error: unknown) => failureOutcome(error, work));
      if (!isWorthKeeping(order, outcome)) await parts.workspace.removeVariant(order).catch(logLeftover(parts.log));
      return outcome;
    });
  }

  /** Starts to download a source whose job is yet to run. */
  prefetch(order: Order, signal: AbortSignal): void {
    if (order.kind !== 'reply' && order.kind !== 'refresh') this.parts.sources.prefetch(order, signal);
  }

  /** Releases a finished job's source and folders. With `keep`, a retry can still use what its variants left. */
  async close(workKey: string, options: { keep: boolean }): Promise<void> {
    await this.parts.sources.release(workKey);
    await this.parts.workspace.close(workKey, options).catch(logLeftover(this.parts.log));
  }

  /** For a process that is about to end. */
  unloadQuants(): Promise<void> {
    return this.parts.loaded.unloadAll();
  }

  private carryOut(work: Work): Promise<Outcome> {
    if (isOfKind(work, 'quantize')) return this.makeVariant(work);
    if (isOfKind(work, 'refresh')) return this.refreshVariant(work);
    if (isOfKind(work, 'measure')) return this.runErrand(work, MEASURE_STAGES);
    assert(isOfKind(work, 'reply'));
    return this.runErrand(work, REPLY_STAGES);
  }

  private async makeVariant(work: Work<VariantOrder>): Promise<Outcome> {
    const { order, run, folders } = work;
    try {
      const existing = await findPublished(work, reporter(run, publish));
      if (existing) return existing;
      await recheck(work);
    } catch (error) {
      // Publishing does both again, so an outage need not keep the GPU from a source that is already here.
      if (!(error instanceof Failure && error.next === 'retry')) throw error;
    }
    run.signal.throwIfAborted();

    await this.parts.workspace.create(order);
    work.verified = (await findVerified(folders)) ?? (await restoreFromLocalCopy(work));
    await this.runStages(work, STAGES);
    const { result, verified } = work;
    assert(result);
    const moved = work.hasSourceMoved && { hasSourceMoved: true };
    return { status: 'published', result, quantizeMs: verified?.quantizeMs, reply: verified?.reply, ...moved };
  }

  private async refreshVariant(work: Work<RefreshOrder>): Promise<Outcome> {
    const existing = await findPublished(work, reporter(work.run, refresh));
    if (existing) return existing;
    await recheck(work);
    await this.parts.workspace.create(work.order);
    await this.runStages(work, [refresh]);
    assert(work.result);
    return { status: 'published', result: work.result };
  }

  private async runErrand<O extends ErrandOrder>(work: Work<O>, stages: readonly Stage<O>[]): Promise<Outcome> {
    await recheck(work);
    await this.parts.workspace.create(work.order);
    await this.runStages(work, stages).finally(() => work.quant?.release());
    assert(work.findings);
    return { status: 'done', findings: work.findings };
  }

  private async runStages<O extends Order>(work: Work<O>, stages: readonly Stage<O>[]): Promise<void> {
    let releaseDisk: (() => void) | undefined;
    try {
      for (const stage of stages) {
        if (stage.isDone?.(work)) continue;
        // A job may need all the memory, and the disk that a loaded quant holds on to.
        if (work.order.kind !== 'reply' && stage.transfer !== 'upload') await this.parts.loaded.unloadAll();
        if (stage.usesEngine) releaseDisk ??= await this.reserveDisk(work);
        else releaseDisk?.();
        work.stage = stage;
        await stage.run(work, reporter(work.run, stage));
      }
    } finally {
      releaseDisk?.();
    }
  }

  private reserveDisk({ order, run, folders, verified }: Work): Promise<() => void> {
    const { workspace, sources } = this.parts;
    return this.disk.reserve({
      key: folders.root,
      needs: async () => (verified ? 0 : Math.max(0, order.diskBytes - (await workspace.usedBytes(order)))),
      makeRoom: sources.makeRoomFor(subjectOf(order)),
      onWait: () => reporter(run, download)(WAITING_FOR_DISK),
      signal: run.signal,
    });
  }
}

function isOfKind<Kind extends Order['kind']>(work: Work, kind: Kind): work is Work<Extract<Order, { kind: Kind }>> {
  return work.order.kind === kind;
}

function reporter({ emit }: Run, { name }: StageFacts): ReportProgress {
  return (progress) => emit({ type: 'progress', stage: name, progress });
}

/** Whether a later attempt could use the files. */
function isWorthKeeping({ kind }: Order, outcome: Outcome): boolean {
  if (outcome.status === 'interrupted') return outcome.kind !== 'cancel';
  if (outcome.status !== 'failed' || [NOT_BETTER, ...SOURCE_CLOSED].includes(outcome.code)) return false;
  return kind !== 'refresh' || outcome.next !== 'give-up';
}
