import PQueue from 'p-queue';
import type { Engines } from '../engines/index.js';
import type { SourceCache } from '../hub/cache.js';
import type { Result } from '../model/plan.js';
import { Failure, Interruption, toProblem } from '../support/errors.js';
import type { Log } from '../support/log.js';
import type { Cards } from './cards.js';
import type { Destination } from './destination.js';
import { readEngineLog } from './engine-log.js';
import { type Made, findMade, saveMade } from './made.js';
import { make, taskOf } from './make.js';
import { type Yardstick, cleared, measure } from './measure.js';
import { type Order, type Outcome, type Run, WITHHELD } from './order.js';
import { place } from './placement.js';
import { publish } from './publish.js';
import { Siblings } from './siblings.js';
import { Sources } from './sources.js';
import type { VariantFolders, Workspace } from './workspace.js';

export interface PipelineParts {
  engines: Engines;
  cache: SourceCache;
  workspace: Workspace;
  cards: Cards;
  yardstick: Yardstick;
  /** Each gets every variant, in this order. The last one's result is the variant's. */
  destinations: () => Promise<[...Destination[], Destination]>;
  /** Makes an engine's words fit for a thread. */
  redact: (text: string) => string;
  log: Log;
}

/** Takes variants through their stages. Every stage picks up where an earlier attempt stopped. */
export class Pipeline {
  private readonly sources: Sources;
  private readonly siblings: Siblings;
  /** One at a time, since variants can share a repo and its manifest. */
  private readonly publishing = new PQueue({ concurrency: 1 });

  constructor(private readonly parts: PipelineParts) {
    this.sources = new Sources(parts.cache, parts.workspace);
    this.siblings = new Siblings(parts.cards, parts.log);
  }

  /** Never rejects: whatever goes wrong is an outcome. */
  async run(order: Order, run: Run): Promise<Outcome> {
    const outcome = await this.stages(order, run).catch((error: unknown) => this.explain(error, order, run));
    if (outcome.status === 'published' || (outcome.status === 'interrupted' && outcome.kind === 'cancel')) {
      await this.tidy(this.parts.workspace.removeVariant(order));
    }
    return outcome;
  }

  /** Lets go of a finished job's source and folders. With `keep`, a retry can still use what its variants left. */
  async close(workKey: string, options: { keep: boolean }): Promise<void> {
    this.sources.release(workKey);
    await this.tidy(this.parts.workspace.close(workKey, options));
  }

  private async stages(order: Order, run: Run): Promise<Outcome> {
    const existing = await this.findExisting(order);
    if (existing) return { status: 'published', result: existing };
    run.signal.throwIfAborted();

    const folders = await this.parts.workspace.create(order);
    const made = cleared(await this.makeAndMeasure(order, folders, run), order);

    run.emit({ type: 'progress', stage: 'publish' });
    const destinations = await this.parts.destinations();
    const deliver = (destination: Destination): Promise<Result> =>
      this.publishing.add(async () => {
        const result = await publish(
          { destination, cards: this.parts.cards },
          order,
          { ...made, outDir: folders.outDir },
          run,
        );
        await this.siblings.refresh(destination, order, result);
        return result;
      });
    for (const destination of destinations.slice(0, -1)) await deliver(destination);
    return {
      status: 'published',
      result: await deliver(destinations.at(-1) as Destination),
      quantizeMs: made.quantizeMs,
      reply: made.reply,
    };
  }

  private async makeAndMeasure(order: Order, folders: VariantFolders, run: Run): Promise<Made> {
    const { engines, yardstick, redact } = this.parts;
    const found = await findMade(folders);
    if (found?.variant.measurement) return found;
    const engine = engines[order.recipe.format];
    const withSource = { ...folders, sourceDir: await this.sources.fetch(order, run) };
    const made = found ?? (await saveMade(folders, await make(engine, order, withSource, run)));

    run.emit({ type: 'progress', stage: 'measure' });
    const task = taskOf(order, withSource, run, 'measure');
    return saveMade(folders, await measure(made, { engine, task, yardstick, prompt: order.prompt, redact }));
  }

  /** An earlier job may have published it, or this one just before a crash. */
  private async findExisting(order: Order): Promise<Result | undefined> {
    try {
      const destination = (await this.parts.destinations()).at(-1) as Destination;
      const { existing } = await place(destination, order.source, order.recipe);
      if (existing) await this.publishing.add(() => this.siblings.refresh(destination, order, existing));
      return existing;
    } catch (error) {
      // Publishing looks again, so an outage need not keep the GPU from a source that is already here.
      if (error instanceof Failure && error.next === 'retry') return undefined;
      throw error;
    }
  }

  private async explain(error: unknown, order: Order, { signal }: Run): Promise<Outcome> {
    if (signal.reason instanceof Interruption) return { status: 'interrupted', kind: signal.reason.kind };
    const { redact, log, workspace } = this.parts;
    const problem = toProblem(error);
    log.warn(`${order.source.id} ${order.recipe.label} failed: ${problem.message}`, { error: problem.cause });
    const folders = workspace.foldersOf(order);
    const isMade = await findMade(folders).catch(() => undefined);
    const engineLog = isMade ? undefined : await readEngineLog(folders.workDir).catch(() => undefined);
    // A token that has stopped working refuses every job alike.
    const otherwise = problem.code.startsWith('token_') ? 'pause' : 'give-up';
    const next = problem instanceof Failure ? problem.next : otherwise;
    const kept =
      isMade && next !== 'pause' && problem.code !== WITHHELD
        ? ' The finished quant is kept: /retry, or the same command, publishes it.'
        : '';
    return {
      status: 'failed',
      code: problem.code,
      message: redact(problem.message) + kept,
      next,
      log: engineLog && redact(engineLog),
    };
  }

  /** A folder that will not go is left for the sweep, and changes no outcome. */
  private async tidy(removal: Promise<void>): Promise<void> {
    await removal.catch((error: unknown) => this.parts.log.warn('Could not remove a work folder', { error }));
  }
}
