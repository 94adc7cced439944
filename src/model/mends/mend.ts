import { z } from 'zod';
import type { Purpose } from '../purpose.js';
import type { Tensor } from '../safetensors.js';
import type { Reader, RepoFile, Snapshot } from '../source.js';
import type { Values } from '../weights/values.js';
import type { AppliedMend } from './applied.js';

/** A change to our working copy of a source that lets an engine read it as its author meant. */
export interface Mend extends Omit<AppliedMend, 'message'> {
  /**
   * Changes the draft and says so in one sentence, or returns nothing if the source does not need it. Pre-flight runs it
   * too, so it reads at most a sample of the weights unless the draft has `values`. It throws a `Refusal` for what would
   * be misread and cannot be mended.
   */
  apply: (draft: Draft) => string | undefined | Promise<string | undefined>;
}

export type Json = Record<string, unknown>;

/** The working copy as it will be. Whatever a mend leaves alone is linked to the source. */
export interface Draft {
  /** The source's files, with those in `files` laid over them. */
  readonly snapshot: Snapshot;
  /** `config.json`, to be edited in place. */
  readonly config: Json;
  /** Replace a tensor instead of editing it. A copy with another name, shape or part of the bytes is all it takes. */
  tensors: Tensor[];
  /** For a tensor whose bytes are not a stretch of its file. */
  readonly computed: Map<Tensor, ComputeTensor>;
  /** The files that the source keeps its weights in. */
  readonly weights: readonly RepoFile[];
  readonly purpose: Purpose | undefined;
  /** What reading all the weights has shown. It is missing until they have been downloaded. */
  readonly values?: Values;
  /** Small files to add or replace. */
  readonly files: Map<string, Buffer>;
}

/** Yields the tensor's bytes in order, in chunks of a few megabytes. */
export type ComputeTensor = (source: Reader) => AsyncIterable<Uint8Array>;

export function objectAt(json: Json, key: string): Json | undefined {
  const value = json[key];
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Json) : undefined;
}

/** The language model's settings, which a multimodal model nests in `text_config`. */
export function textConfigOf({ config }: Draft): Json {
  return objectAt(config, 'text_config') ?? config;
}

export function architectureOf({ config }: Pick<Draft, 'config'>): string {
  return z.tuple([z.string()], z.unknown()).safeParse(config.architectures).data?.[0] ?? '';
}

/** Returns the first tensor that it renamed, by both its names. */
export function renameTensors(draft: Draft, rename: (name: string) => string): [from: string, to: string] | undefined {
  let example: [string, string] | undefined;
  draft.tensors = draft.tensors.map((tensor) => {
    const name = rename(tensor.name);
    if (name === tensor.name) return tensor;
    example ??= [tensor.name, name];
    const [renamed, compute] = [{ ...tensor, name }, draft.computed.get(tensor)];
    if (compute) draft.computed.set(renamed, compute);
    return renamed;
  });
  return example;
}
