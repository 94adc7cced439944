import assert from 'node:assert';
import PQueue from 'p-queue';
import { Siblings } from '../publishing/siblings.js';
import { Disk, WAITING_FOR_DISK } from './disk.js';
import type { Errand } from './errand.js';
import { failureOutcome } from './failure-outcome.js';
import { restoreFromLocalCopy } from './local-copy.js';
import { OpenSources, type SourceParts } from './open-sources.js';
import type { Order, Outcome, Run } from './order.js';
import { calibrate } from './stages/calibrate.js';
import { download } from './stages/download.js';
import { ERRAND_STAGES, reply } from './stages/errands.js';
import { measure } from './stages/measure.js';
import { prepare } from './stages/prepare.js';
import { findPublished, publish } from './stages/publish.js';
import { quantize } from './stages/quantize.js';
import type { ReportProgress, Stage, StageParts, Work } from './stages/stage.js';
import { verify } from './stages/verify.js';
import { findVerified } from './verified-variant.js';
import { logLeftover } from './workspace.js';

export const STAGES: readonly Stage[] = [download, prepare, calibrate, quantize, verify, measure, publish];

export function stageNamed(name: string | undefined): Stage | undefined {
  return [...STAGES, reply].find((stage) => stage.name === name);
}

/** Takes variants through their stages. Every stage picks up where an earlier attempt stopped. */
export class Pipeline {
  private readonly disk: Disk;
  private readonly parts: StageParts;

  constructor(
    parts: Omit<StageParts, 'sources' | 'siblings' | 'publishing'> &
      Pick<SourceParts, 'cache' | 'quantCache' | 'beforeDownload'>,
  ) {
    this.disk = new Disk(() => parts.workspace.freeBytes());
    this.parts = {
      ...parts,
      sources: new OpenSources({ ...parts, disk: this.disk }),
      siblings: new Siblings(parts.cards, parts.log),
      publishing: new PQueue({ concurrency: 1 }),
    };
  }

  /** Never rejects: whatever goes wrong is an outcome. */
  run(order: Order, run: Run): Promise<Outcome> {
    const { parts } = this;
    const work = { order, run, parts, folders: parts.workspace.foldersOf(order) };
    return this.disk.occupied(async () => {
      const running = order.errand ? this.runErrand(work, order.errand) : this.makeVariant(work);
      const outcome = await running.catch((error: unknown) => failureOutcome(error, work));
      if (outcome.status === 'interrupted' ? outcome.kind === 'cancel' : outcome.status !== 'failed')
        await parts.workspace.removeVariant(order).catch(logLeftover(parts.log));
      return outcome;
    });
  }

  /** Starts to download a source whose job is yet to run. */
  prefetch(order: Order, signal: AbortSignal): void {
    this.parts.sources.prefetch(order, signal);
  }

  /** Releases a finished job's source and folders. With `keep`, a retry can still use what its variants left. */
  async close(workKey: string, options: { keep: boolean }): Promise<void> {
    await this.parts.sources.release(workKey);
    await this.parts.workspace.close(workKey, options).catch(logLeftover(this.parts.log));
  }

  private async makeVariant(work: Work): Promise<Outcome> {
    const { order, run, folders } = work;
    const existing = await findPublished(work, reporter(run, publish));
    if (existing) return { status: 'published', result: existing };
    run.signal.throwIfAborted();

    await this.parts.workspace.create(order);
    work.verified = (await findVerified(folders)) ?? (await restoreFromLocalCopy(work));
    await this.runStages(work, STAGES);
    const { result, verified } = work;
    assert(result);
    return { status: 'published', result, quantizeMs: verified?.quantizeMs, reply: verified?.reply };
  }

  private async runErrand(work: Work, { kind }: Errand): Promise<Outcome> {
    await this.parts.workspace.create(work.order);
    await this.runStages(work, ERRAND_STAGES[kind]).finally(() => work.quant?.release());
    assert(work.findings);
    return { status: 'done', findings: work.findings };
  }

  private async runStages(work: Work, stages: readonly Stage[]): Promise<void> {
    let releaseDisk: (() => void) | undefined;
    try {
      for (const stage of stages) {
        if (stage.isDone?.(work)) continue;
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
      makeRoom: sources.makeRoomFor(order.source),
      onWait: () => reporter(run, download)(WAITING_FOR_DISK),
      signal: run.signal,
    });
  }
}

function reporter({ emit }: Run, { name }: Stage): ReportProgress {
  return (progress) => emit({ type: 'progress', stage: name, progress });
}
