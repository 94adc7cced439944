import { formatNamed } from '../../../formats/index.js';
import type { Availability, ConverterVersion, Estimate } from '../../../formats/engine.js';
import { type RepoFile, type Source, type SourcePart, partsOf } from '../../../model/source.js';
import { downloadsOf } from '../../../pipeline/order.js';
import { formatOf } from '../../../pipeline/plan.js';
import { type Capacity, type Machine, compareNeeds } from '../../../preflight/machine.js';
import type { Job } from '../../../store/job.js';
import { pauseFor } from '../../../support/backoff.js';
import type { Explanation } from '../../../support/errors.js';
import { sum } from '../../../support/format.js';
import { openAssignmentsOf } from '../assignments.js';
import type { Assignment } from '../dispatcher.js';
import type { Heartbeat } from './messages.js';

export const SUSPENSION_MS = 600_000;
const FIRST_CONTACT_MS = 10_000;

type Needs = Pick<Assignment, 'order' | 'ramBytes' | 'gpuBytes' | 'failedOn' | 'worker'>;

/** The workers that are up, and what they can make. Pre-flight sees them as its machine. */
export class Fleet implements Machine {
  private heartbeats: readonly Heartbeat[] | undefined;
  private readonly reached = new AbortController();
  private suspensions: { session: string; format: string; reason: Explanation; until: number }[] = [];

  /** `undefined` means that Redis did not answer. */
  update(workers: readonly Heartbeat[] | undefined): void {
    this.heartbeats = workers;
    if (workers) this.reached.abort();
  }

  /** So that a request just after the start is not refused for want of workers that are up. */
  untilReached(): Promise<void> {
    return pauseFor(FIRST_CONTACT_MS, this.reached.signal);
  }

  get workers(): readonly Heartbeat[] {
    return this.heartbeats ?? [];
  }

  get isReachable(): boolean {
    return this.heartbeats !== undefined;
  }

  get lanes(): number {
    return sum(this.workers.filter((it) => !it.isStopping).map((it) => it.lanes));
  }

  /** The VRAM estimate is rough, and a failure may not repeat, so those two rule a worker out only if that leaves another. */
  suitableFor({ order, ramBytes = 0, gpuBytes = 0, failedOn = [], worker: last }: Needs): Heartbeat[] {
    const { architecture } = order.kind === 'reply' ? order : order.source;
    // Small files are replaced without the format's tools, unless they have to be converted.
    const needsEngine = order.kind !== 'refresh' || formatNamed(formatOf(order)).sharesRepo;
    const willing = needsEngine
      ? this.making(formatOf(order), architecture)
      : this.workers.filter((it) => !it.isStopping);
    const able = willing.filter(
      (worker) =>
        !this.suspensionsOf(worker).some(({ format }) => format === formatOf(order)) &&
        worker.ramBytes >= ramBytes &&
        // What the last one is short of may be the very files that it kept.
        (worker.name === last || capacityOf(worker, downloadsOf(order)).diskBytes >= order.diskBytes),
    );
    const untried = preferring(able, ({ name }) => !failedOn.includes(name));
    return preferring(untried, ({ gpus }) => (gpus[0]?.totalBytes ?? 0) >= gpuBytes);
  }

  /** Whether nothing of the job is running, and no worker that is up could change that. */
  isStranded(job: Job): boolean {
    return openAssignmentsOf([job]).every((it) => !it.attempt && this.suitableFor(it).length === 0);
  }

  /** Gives a worker no more of a format for a while, or until it is restarted. */
  suspend(session: string, format: string, reason: Explanation): void {
    const current = this.suspensions.filter(({ until }) => until > Date.now());
    this.suspensions = [...current, { session, format, reason, until: Date.now() + SUSPENSION_MS }];
  }

  liftSuspensions(): void {
    this.suspensions = [];
  }

  suspensionsOf(worker: Heartbeat): { format: string; reason: Explanation }[] {
    return this.suspensions.filter(({ session, until }) => session === worker.session && until > Date.now());
  }

  availability(format: string): Promise<Availability> {
    const engines = this.making(format).flatMap((worker) => engineOf(worker, format) ?? []);
    const version = [...new Set(engines.map((it) => it.version))].sort().join(', ');
    const summary = this.isReachable ? 'No worker that makes it is up.' : 'The bot cannot reach Redis.';
    const onCpu = engines.every((it) => it.onCpu) || undefined;
    return Promise.resolve(engines.length > 0 ? { available: true, version, onCpu } : { available: false, summary });
  }

  /** The one that covers most, since a variant that another cannot convert is handed on. */
  converterVersionFor(format: string, architecture: string | undefined): ConverterVersion | undefined {
    const converters = this.making(format).flatMap((worker) => engineOf(worker, format)?.converter ?? []);
    const knowing = preferring(converters, (it) => it.architectures.includes(architecture ?? ''));
    return knowing.sort((a, b) => b.architectures.length - a.architectures.length)[0];
  }

  /** That of the worker which comes closest, since one machine must have it all. */
  capacity(source: Source, format: string, estimates: Estimate[]): Promise<Capacity> {
    const distance = (capacity: Capacity): number => {
      const { shortages, warnings } = compareNeeds(estimates, capacity);
      return 2 * shortages.length + warnings.length;
    };
    const files = partsOf<SourcePart>(source).flatMap((part) => part.files);
    const capacities = this.making(format, source.architecture).map((worker) => capacityOf(worker, files));
    // With no worker, `availability` has the complaint.
    const unknown = { diskBytes: Infinity, ramBytes: Infinity, vramBytes: undefined };
    return Promise.resolve(capacities.sort((a, b) => distance(a) - distance(b))[0] ?? unknown);
  }

  private making(format: string, architecture?: string): Heartbeat[] {
    return this.workers.filter((worker) => {
      const known = engineOf(worker, format)?.converter.architectures;
      return !worker.isStopping && known && (architecture === undefined || known.includes(architecture));
    });
  }
}

function preferring<T>(items: T[], isBetter: (item: T) => boolean): T[] {
  return items.some(isBetter) ? items.filter(isBetter) : items;
}

function engineOf({ engines }: Heartbeat, format: string): Heartbeat['engines'][number] | undefined {
  return engines.find((it) => it.format === format);
}

function capacityOf({ diskBytes, ramBytes, gpus }: Heartbeat, files: readonly RepoFile[]): Capacity {
  return { diskBytes: diskBytes - sum(files.map((it) => it.sizeBytes)), ramBytes, vramBytes: gpus[0]?.totalBytes };
}
