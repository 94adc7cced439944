import { z } from 'zod';
import type { ModelConfig } from '../model/config.js';
import type { Layout } from './layout.js';
import type { Scores } from './measurement.js';
import type { Progress } from '../support/progress.js';
import type { Recipe } from './recipe.js';
import type { SourceFacts } from '../model/source.js';
import type { Check } from '../support/check.js';

/** Makes variants in one format. Everything that differs between formats' tools lives behind this. */
export interface Engine {
  /** Whether this machine can run it now. */
  availability(): Promise<Availability>;
  /** The converter here, or the one that it expects if there is none. */
  converterVersion(): Promise<ConverterVersion>;
  /** Throws a `Refusal` for a kind of model that it cannot convert, whatever its files. `converter` is a worker's. */
  acceptConfig(config: ModelConfig, converter?: ConverterVersion): Promise<void>;
  /**
   * Throws a `Refusal` for a source that it cannot convert, and returns warnings otherwise.
   * Like `estimate`, it works when the engine is not installed.
   */
  accept(source: SourceFacts, converter?: ConverterVersion): Promise<string[]>;
  /** The same, for options that do not suit the source or that the converter lacks. */
  acceptRecipe?(recipe: Recipe, source: SourceFacts, converter?: ConverterVersion): Promise<string[]>;
  estimate(source: SourceFacts, recipe: Recipe): Estimate;
  /** Whether the recipe has a calibrate stage. An engine that only calibrates as it quantizes has none. */
  calibrates?(recipe: Recipe): boolean;
  /** Learns from the source what all of a job's variants with the same calibration need. */
  calibrate?(task: Task, text: CalibrationText): Promise<void>;
  /** Fills `task.outDir`, continuing from whatever an earlier attempt left in `task.workDir`. */
  quantize(task: Task): Promise<void>;
  /** Proves from the files in `task.outDir` alone that they are whole and follow the recipe. */
  verify(task: Task): Promise<Output>;
  /**
   * Compares the verified variant with its source. The same source, text and budget always give the same tokens.
   * It throws if it cannot run, which costs the variant nothing, and `other_model` for someone's quant of something else.
   */
  measure(task: Task, evaluation: Evaluation): Promise<Scores>;
  /** The verified variant's greedy answer of at most `maxTokens`, through its chat template if it has one. */
  reply(task: Task, prompt: string, maxTokens: number, conversation?: Conversation): Promise<string>;
  /** The chat template as the files in `task.outDir` hold it. */
  chatTemplate(task: Task): Promise<string | undefined>;
  /** The engine's lines of `quantsmith doctor`. */
  diagnose(): Promise<Check[]>;
}

/** What one version of a converter can convert. */
export interface ConverterVersion {
  version: string;
  architectures: readonly string[];
  /** The engine's own names for what only some versions can do. */
  features?: readonly string[];
}

export type Availability =
  | { available: true; /** Such as `ExLlamaV3 1.6.5`. */ version: string; /** It uses no GPU. */ onCpu?: boolean }
  | { available: false; /** One sentence. */ reason: string };

export interface Estimate {
  outputBytes: number;
  /** Peak disk use beside the source, output included. */
  diskBytes: number;
  /** Peak host memory and video memory while quantizing. */
  ramBytes: number;
  vramBytes: number;
  /** A brief peak above `ramBytes`, which swap can carry. */
  burstRamBytes?: number;
  /** A first guess, if the engine has one. A job spends `sharedMs` once, however many variants it has. */
  time?: { ownMs: number; sharedMs: number };
}

/** One variant, as an engine sees it. All folders are absolute and exist. */
export interface Task {
  recipe: Recipe;
  /** The model's name without its owner, safe in a file name. */
  name: string;
  /** Read-only, and holds only the files that pre-flight chose. */
  sourceDir: string;
  /** The variant's own, and kept across restarts. The engine's process logs here. */
  workDir: string;
  /** Shared by the job's variants, which use it one at a time. */
  sharedDir: string;
  /** For small files that serve every later job on this source commit. It exists only once something is written. */
  keptDir: string;
  /** Set for a variant that has prerequisites, and for a prerequisite, which must outlast its own folders. */
  sharesWork?: boolean;
  outDir: string;
  /** Set for a quant that this job did not make: its files in `outDir`, which is then read-only. */
  quantFiles?: string[];
  /** The GPUs to use, as `nvidia-smi` numbers them. Empty means the engine's default. */
  devices: readonly number[];
  /** Its reason is an `Interruption`, which the engine rethrows. */
  signal: AbortSignal;
  onProgress: (progress: Progress) => void;
  /** For anything that may have made the model quietly worse. */
  onWarning: (warning: string) => void;
  /** For a warning about the run, which says nothing of the model and so stays off its card. */
  onNotice: (notice: string) => void;
}

export const turnSchema = z.object({ prompt: z.string(), reply: z.string() });
export type ChatTurn = z.infer<typeof turnSchema>;

export interface Conversation {
  /** The first of these are left out if the context cannot hold them all. */
  earlier?: ChatTurn[];
  /** Gets the reply piece by piece. */
  onText?: (piece: string) => void;
  /** Gets the pace after the first token, if the reply has enough tokens to tell. */
  onSpeed?: (tokensPerSecond: number) => void;
}

export interface CalibrationText {
  /** It holds no local path. */
  name: string;
  text: string;
  /** They are written out in the model's own chat template, if it has one. */
  conversations: { role: string; content: string }[][];
}

export interface Evaluation {
  /** A UTF-8 file, read from its start. */
  textPath: string;
  /** The most tokens to score. */
  maxTokens: number;
  /** Makes the text the assistant's turn, for a model that has a chat template. */
  inChat?: boolean;
  /** Adds one long window, if the model and the budget allow. */
  withLongWindow?: boolean;
}

export interface Output {
  /** The allow-list: names in `outDir` that may be published. */
  files: string[];
  /**
   * Names in `outDir` that a repo's variants share. They are published beside the variant, and are no part of its size.
   * One that the repo has at the same size is not sent again, so files that differ need names that differ.
   */
  companions?: string[];
  /** The bitrate found in the files. */
  bitsPerWeight: number;
  /** For an engine that chooses each tensor's type. */
  layout?: Layout;
  /** Why it should not be published, if the converter's own figures say so. */
  ruin?: string;
}
