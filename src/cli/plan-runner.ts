import { join } from 'node:path';
import type { Order, Outcome, VariantEvent } from '../pipeline/order.js';
import { Pipeline, stageNamed } from '../pipeline/pipeline.js';
import { Interruption, Refusal } from '../support/errors.js';
import { type Lock, tryLock } from '../support/lock.js';
import type { Settings } from '../support/settings.js';
import { HOUR_MS } from '../support/time.js';
import type { Core } from './core.js';
import { progressBar } from './progress-bar.js';
import { stopRequested } from './signals.js';

type Parts = ConstructorParameters<typeof Pipeline>[0];

interface Options {
  workKey: string;
  settings: Settings;
  /** What the pipeline has beside the core's own parts. */
  parts: Pick<Parts, 'destination' | 'localCopy'>;
  /** Only transfers get a progress bar, as the answer itself is shown. */
  isQuiet?: boolean;
}

/** Runs a plan's orders in this process, one after another, with a progress bar. Ctrl-C stops it and keeps its work. */
export class PlanRunner {
  private readonly pipeline: Pipeline;
  private readonly stop = new AbortController();
  readonly signal = this.stop.signal;

  /** Keeps other commands out of the work folder, and removes the old ones that none is using. */
  static async open(core: Core, options: Options): Promise<PlanRunner> {
    const { workKey, settings } = options;
    const lockOf = (key: string): Lock | undefined => tryLock(join(settings.WORKSPACE_DIR, 'locks', key), 'exclusive');
    const lock = lockOf(workKey);
    if (!lock) throw new Refusal('already_running', 'Another quantsmith is working on this model. Wait for it to end.');
    await core.workspace.sweep((key) => isLocked(lockOf(key)), settings.KEEP_FAILED_HOURS * HOUR_MS);
    return new PlanRunner(core, options, lock);
  }

  private constructor(
    private readonly core: Core,
    private readonly options: Options,
    private readonly lock: Lock,
  ) {
    this.pipeline = new Pipeline({ ...core, ...options.parts });
    void stopRequested().then(() => this.stop.abort(new Interruption('shutdown')));
  }

  async run(order: Order, onText?: (piece: string) => void): Promise<Outcome> {
    const { settings, parts, isQuiet } = this.options;
    const bar = progressBar(order, { uploads: parts.localCopy !== undefined });
    const emit = (event: VariantEvent): void => {
      if (event.type === 'text') return onText?.(event.text);
      const isHidden = isQuiet && event.type === 'progress' && !(event.progress && stageNamed(event.stage)?.transfer);
      if (isHidden) bar.clear();
      else bar.show(event);
    };
    const outcome = await this.pipeline.run(order, {
      devices: settings.GPU_DEVICES,
      signal: this.signal,
      emit,
    });
    bar.clear();
    return outcome;
  }

  /** With `keep`, the same command can still use what failed variants left. */
  async close(options: { keep: boolean }): Promise<void> {
    await this.pipeline.unloadQuants();
    await this.pipeline.close(this.options.workKey, options);
    await this.core.quantCache.prune();
    this.lock.release();
  }
}

function isLocked(lock: Lock | undefined): boolean {
  lock?.release();
  return lock === undefined;
}
