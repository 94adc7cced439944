import type { ModelConfig } from '../model/config.js';
import type { SourceFacts } from '../model/source.js';
import type { Check } from '../support/check.js';
import type { Explanation } from '../support/errors.js';
import type { Layout } from './layout.js';
import type { Recipe } from './recipe.js';
import type { Runtime } from './runtime.js';
import type { RefreshTask, Task } from './task.js';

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
  /** False for an accepted source that gets the profile `fast` whatever was asked. `accept` has then warned of it. */
  canCalibrate?(source: SourceFacts): boolean;
  /** Whether the recipe has a calibrate stage. An engine that only calibrates as it quantizes has none. */
  calibrates?(recipe: Recipe): boolean;
  /** Learns from the source what all of a job's variants with the same calibration need. */
  calibrate?(task: Task, text: CalibrationText): Promise<void>;
  /** Fills `task.outDir`, continuing from whatever an earlier attempt left in `task.workDir`. */
  quantize(task: Task): Promise<void>;
  /** Proves from the files in `task.outDir` alone that they are whole and follow the recipe. */
  verify(task: Task): Promise<Output>;
  /** Writes those of a variant's files that take on new small files to `task.outDir`. It changes no tensor. */
  refresh(task: RefreshTask): Promise<Refreshed>;
  /** Runs what it makes, and other people's quants of the same format. */
  runtime: Runtime;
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
  | ({ available: false } & Explanation);

export const RUN_DOCTOR = 'The operator can run quantsmith doctor to fix it.';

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

export interface CalibrationText {
  /** It holds no local path. */
  name: string;
  text: string;
  /** They are written out in the model's own chat template, if it has one. */
  conversations: { role: string; content: string }[][];
}

export interface Refreshed {
  /** Names in `outDir`. */
  written: string[];
  /** The variant's files that it no longer has. */
  removed: string[];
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
