import PQueue from 'p-queue';
import type { Engines } from '../formats/index.js';
import type { SourceCache } from '../hub/download/cache.js';
import type { Result } from './plan.js';
import { Failure } from '../support/errors.js';
import { removeTree } from '../support/files.js';
import type { Log } from '../support/log.js';
import type { CardWriter } from '../publishing/card/writer.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { Disk, WAITING_FOR_DISK } from './disk.js';
import { failureOutcome } from './failure-outcome.js';
import { type VerifiedVariant, findVerified, saveVerified } from './verified-variant.js';
import { make, taskOf } from './stages/quantize.js';
import { type MeasureSettings, cleared, measure } from './stages/measure.js';
import type { Order, Outcome, Run } from './order.js';
import { place } from '../publishing/placement.js';
import { publish } from '../publishing/publish.js';
import { restoreFromLocalCopy } from './local-copy.js';
import { Siblings } from '../publishing/siblings.js';
import { OpenSources } from './open-sources.js';
import type { VariantFolders, Workspace } from './workspace.js';

export interface PipelineParts {
  engines: Engines;
  cache: SourceCache;
  workspace: Workspace;
  cards: CardWriter;
  measureSettings: MeasureSettings;
  destination: (order: Order) => Promise<Destination>;
  /** Gets every variant first, and can give one back to be sent on. */
  localCopy?: Destination;
  /** Makes an engine's words fit for a thread. */
  redact: (text: string) => string;
  log: Log;
}

/** Takes variants through their stages. Every stage picks up where an earlier attempt stopped. */
export class Pipeline {
  private readonly disk: Disk;
  private readonly sources: OpenSources;
  private readonly siblings: Siblings;
  /** One at a time, since variants can share a repo and its manifest. */
  private readonly publishing = new PQueue({ concurrency: 1 });

  constructor(private readonly parts: PipelineParts) {
    this.disk = new Disk(() => parts.workspace.freeBytes());
    this.sources = new OpenSources(parts.cache, parts.workspace, this.disk);
    this.siblings = new Siblings(parts.cards, parts.log);
  }

  /** Never rejects: whatever goes wrong is an outcome. */
  run(order: Order, run: Run): Promise<Outcome> {
    return this.disk.occupied(async () => {
      const outcome = await this.stages(order, run).catch((error: unknown) =>
        failureOutcome(error, order, run, this.parts),
      );
      if (outcome.status === 'published' || (outcome.status === 'interrupted' && outcome.kind === 'cancel')) {
        await this.tidy(this.parts.workspace.removeVariant(order));
      }
      return outcome;
    });
  }

  /** Starts to download a source whose job is yet to run. */
  prefetch(order: Order, signal: AbortSignal): void {
    this.sources.prefetch(order, signal);
  }

  /** Lets go of a finished job's source and folders. With `keep`, a retry can still use what its variants left. */
  async close(workKey: string, options: { keep: boolean }): Promise<void> {
    await this.sources.release(workKey);
    await this.tidy(this.parts.workspace.close(workKey, options));
  }

  private async stages(order: Order, run: Run): Promise<Outcome> {
    const existing = await this.findExisting(order, run);
    if (existing) return { status: 'published', result: existing };
    run.signal.throwIfAborted();

    const folders = await this.parts.workspace.create(order);
    const { localCopy } = this.parts;
    const found =
      (await findVerified(folders)) ?? (localCopy && (await restoreFromLocalCopy(localCopy, order, folders)));
    const made = cleared(found?.variant.measurement ? found : await this.runEngine(order, folders, found, run), order);

    // Checkpoints can be twice the size of the output. They go while it uploads, so that the GPU does not wait.
    const clearing = this.tidy(removeTree(folders.workDir));
    const result = await this.inTurn(run, async () => {
      const deliver = async (destination: Destination): Promise<Result> => {
        const result = await publish({ destination, cards: this.parts.cards }, order, { ...made, ...folders }, run);
        await this.siblings.refresh(destination, order, result);
        return result;
      };
      if (localCopy) await deliver(localCopy);
      return deliver(await this.parts.destination(order));
    }).finally(() => clearing);
    return { status: 'published', result, quantizeMs: made.quantizeMs, reply: made.reply };
  }

  /** From the download to the end of measuring, less what `found` has behind it. */
  private async runEngine(
    order: Order,
    folders: VariantFolders,
    found: VerifiedVariant | undefined,
    run: Run,
  ): Promise<VerifiedVariant> {
    const { engines, measureSettings, redact, workspace } = this.parts;
    const engine = engines[order.recipe.format];
    const withSource = { ...folders, sourceDir: await this.sources.fetch(order, run) };
    const step = {
      key: folders.root,
      needs: async () => (found ? 0 : Math.max(0, order.diskBytes - (await workspace.usedBytes(order)))),
      makeRoom: this.sources.makeRoomFor(order),
      onWait: () => run.emit({ type: 'progress', stage: 'download', progress: WAITING_FOR_DISK }),
      signal: run.signal,
    };
    return this.disk.reserved(step, async () => {
      const made = found ?? (await saveVerified(folders, await make(engine, order, withSource, run)));
      run.emit({ type: 'progress', stage: 'measure' });
      const task = taskOf(order, withSource, run, 'measure');
      return saveVerified(
        folders,
        await measure(made, { engine, task, measureSettings, prompt: order.prompt, redact }),
      );
    });
  }

  /** The publish stage's queue. An abort ends the wait at once, but work that has begun decides for itself. */
  private inTurn<T>({ signal, emit }: Run, work: () => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    emit({ type: 'progress', stage: 'publish' });
    const waiting = new AbortController();
    const giveUp = (): void => waiting.abort(signal.reason);
    signal.addEventListener('abort', giveUp);
    const begin = (): Promise<T> => {
      signal.removeEventListener('abort', giveUp);
      return work();
    };
    return this.publishing.add(begin, { signal: waiting.signal });
  }

  /** An earlier job may have published it, or this one just before a crash. */
  private async findExisting(order: Order, run: Run): Promise<Result | undefined> {
    try {
      const destination = await this.parts.destination(order);
      const { existing } = await place(destination, order.source, order.recipe);
      if (existing) await this.inTurn(run, () => this.siblings.refresh(destination, order, existing));
      return existing;
    } catch (error) {
      // Publishing looks again, so an outage need not keep the GPU from a source that is already here.
      if (error instanceof Failure && error.next === 'retry') return undefined;
      throw error;
    }
  }

  /** A folder that will not go is left for the sweep, and changes no outcome. */
  private async tidy(removal: Promise<void>): Promise<void> {
    await removal.catch((error: unknown) => this.parts.log.warn('Could not remove a work folder', { error }));
  }
}
