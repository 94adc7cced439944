import assert from 'node:assert';
import type PQueue from 'p-queue';
import type { CalibrationText } from '../../formats/engine.js';
import type { Engines } from '../../formats/index.js';
import type { ReferenceTools } from '../../formats/source-check/index.js';
import type { SourceCheck } from '../../formats/source-check/result.js';
import type { QuantTask, Task, TaskContext } from '../../formats/task.js';
import type { EvaluationText, TextOptions } from '../../hub/download/evaluation-text.js';
import type { HubClient } from '../../hub/http/client.js';
import type { AppliedMend } from '../../model/mends/applied.js';
import { fullIdOf, modelName } from '../../model/names.js';
import { provenanceOf } from '../../model/provenance.js';
import type { CardWriter } from '../../publishing/card/writer.js';
import type { Destination } from '../../publishing/destinations/destination.js';
import type { Result } from '../../publishing/result.js';
import type { Siblings } from '../../publishing/siblings.js';
import type { Log } from '../../support/log.js';
import type { Progress } from '../../support/progress.js';
import type { Findings } from '../findings.js';
import { LoadedQuants } from '../loaded-quants.js';
import type { Lease, OpenSources } from '../open-sources.js';
import type { ErrandOrder, Order, RefreshOrder, Run, SourceOrder, VariantOrder } from '../order.js';
import type { VerifiedVariant } from '../verified-variant.js';
import type { WarningList } from '../warning-list.js';
import type { VariantFolders, Workspace } from '../workspace.js';

/** What the rest of the program knows of a stage. */
export interface StageFacts {
  name: string;
  /** What the thread says meanwhile, such as `quantizing`. */
  doing: string;
  /** Whether it works on the model. Such stages run with the source held and the variant's disk space reserved. */
  usesEngine?: true;
  /** Whether a member who cancels during it forfeits the variant's price. */
  forfeits?: true;
  /** A lane waits for a download. An upload needs no lane, and may leave a repo behind. */
  transfer?: 'download' | 'upload';
  /** How much of a variant's expected time it takes, and how much is still to come after it. */
  timeShare?: { own: number; later: number };
}

export interface Stage<O extends Order = VariantOrder> extends StageFacts {
  /** Whether an earlier attempt has made it unnecessary. */
  isDone?(work: Work<O>): boolean;
  /** The stage is shown from its first `report` on. */
  run(work: Work<O>, report: ReportProgress): Promise<void>;
}

export type ReportProgress = (progress?: Progress) => void;

/** One attempt at an order. Each stage adds what the later ones need. */
export interface Work<O extends Order = Order> {
  readonly order: O;
  readonly run: Run;
  readonly parts: StageParts;
  readonly folders: VariantFolders;
  /** The one that is running. */
  stage?: StageFacts;
  /** The source, and from the prepare stage on its working copy. */
  sourceDir?: string;
  mends?: AppliedMend[];
  /** The copy of the source that `transformers` is to read. */
  referenceDir?: string;
  sourceCheck?: SourceCheck;
  /** The model had a later commit when it was last looked at. */
  hasSourceMoved?: boolean;
  calibrateMs?: number;
  quantized?: { engineVersion: string; warnings: WarningList; quantizeMs: number | undefined };
  verified?: VerifiedVariant;
  result?: Result;
  /** An errand's quant, and what was learnt of it. */
  quant?: Lease;
  findings?: Findings;
}

interface MeasureSettings {
  /** Without `isPatient`, it gives up on the Hub after a few seconds of failures. */
  text: (choice: Pick<TextOptions, 'wanted'> & { isPatient: boolean }, signal: AbortSignal) => Promise<EvaluationText>;
  /** 0 switches measuring off. */
  maxTokens: number;
  withReplies: boolean;
}

export interface StageParts {
  loaded: LoadedQuants;
  engines: Engines;
  hub: HubClient;
  workspace: Workspace;
  sources: OpenSources;
  cards: CardWriter;
  siblings: Siblings;
  /** Runs one at a time, since variants can share a repo and its manifest. */
  publishing: PQueue;
  /** It shares no passage with the text at this path. */
  calibrationText: (evaluationPath: string | undefined) => Promise<CalibrationText>;
  measureSettings: MeasureSettings;
  reference: ReferenceTools;
  destination: (order: SourceOrder | RefreshOrder) => Promise<Destination>;
  /** Gets every variant first, and can give one back to be sent on. */
  localCopy?: Destination;
  /** Makes an engine's words fit for a thread. */
  redact: (text: string) => string;
  log: Log;
}

export function isVerified({ verified }: Work): boolean {
  return verified !== undefined;
}

export function isMeasured({ verified }: Work): boolean {
  return verified?.variant.measurement !== undefined;
}

/** The variant as its engine sees it. */
export function taskOf(work: Work<VariantOrder>, onProgress: ReportProgress): Task {
  const { recipe, sharesWork } = work.order;
  return { ...contextOf(work, onProgress), recipe, sharesWork };
}

/** An errand's quant as its runtime sees it. */
export function quantTaskOf(work: Work<ErrandOrder>, onProgress: ReportProgress): QuantTask {
  assert(work.quant);
  const quantFiles = work.order.quant.files.map(({ path }) => path);
  return { ...contextOf(work, onProgress), outDir: work.quant.dir, quantFiles };
}

export function contextOf(
  { order, run, folders, quant, sourceDir = quant?.dir }: Work,
  onProgress: ReportProgress,
): TaskContext {
  assert(sourceDir);
  const onWarning = (text: string): void => run.emit({ type: 'warning', text });
  const name = modelName(order.kind === 'reply' ? order.quant.id : fullIdOf(order.source));
  const { devices, signal } = run;
  const provenance = order.kind === 'reply' ? undefined : provenanceOf(order.source);
  return { ...folders, sourceDir, name, provenance, devices, signal, onProgress, onWarning, onNotice: onWarning };
}
