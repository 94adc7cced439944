import { isDeepStrictEqual } from 'node:util';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { parseModelConfig } from '../config.js';
import { factsOf } from '../facts.js';
import { stringifyLike } from '../json.js';
import { LIMITS } from '../limits.js';
import type { Tensor } from '../safetensors.js';
import { type Snapshot, type SourceFacts, readWhole } from '../source.js';
import { isPytorchFile } from '../weights/open.js';
import type { Values } from '../weights/values.js';
import type { AppliedMend } from './applied.js';
import { MENDS } from './index.js';
import type { Draft, Mend } from './mend.js';

/** The facts of a working copy that is yet to be written. Its tensors still point at the source's bytes. */
export interface MendedSource extends SourceFacts, Pick<Draft, 'files' | 'computed'> {
  mends: AppliedMend[];
  /** The weight files that must be written anew, each with the tensors that it will hold. */
  rewritten: Map<string, Tensor[]>;
}

/** Works out the mends from the headers, the small files and, if they have been read, the values. It writes nothing. */
export async function mendSource(
  source: SourceFacts,
  ofFormat: readonly Mend[],
  values?: Values,
): Promise<MendedSource> {
  if (source.native) {
    const { files, mend } = source.native;
    const snapshot = overlaid(source.snapshot, files);
    return { ...source, snapshot, files, mends: [mend], computed: new Map(), rewritten: new Map() };
  }
  const files = new Map<string, Buffer>();
  const draft: Draft = {
    get snapshot() {
      return overlaid(source.snapshot, files);
    },
    config: structuredClone(source.config.raw),
    tensors: [...source.tensors],
    computed: new Map(),
    weights: source.weights,
    purpose: source.purpose,
    values,
    files,
  };
  const mends: AppliedMend[] = [];
  for (const { apply, ...mend } of [...MENDS, ...ofFormat]) {
    const message = await apply(draft);
    if (message !== undefined) mends.push({ ...mend, message: truncate(message, 400) });
  }
  refuseUnmerged(draft);

  let { config } = source;
  if (files.has('config.json') || !isDeepStrictEqual(draft.config, config.raw)) {
    const original = await readWhole(draft.snapshot, 'config.json', LIMITS.configBytes);
    const bytes = Buffer.from(stringifyLike(draft.config, original?.toString() ?? ''));
    files.set('config.json', bytes);
    config = parseModelConfig(bytes);
  }
  const rewritten = rewrittenFiles(source, draft.tensors);
  if (rewritten.size > 0) refuseClashes(source.tensors, draft.tensors);
  const { snapshot, tensors, computed } = draft;
  return { ...(await factsOf({ ...source, snapshot, config, tensors })), mends, files, computed, rewritten };
}

function overlaid(snapshot: Snapshot, files: ReadonlyMap<string, Buffer>): Snapshot {
  const added = [...files].map(([path, { length }]) => ({ path, sizeBytes: length }));
  return {
    ...snapshot,
    files: [...snapshot.files.filter(({ path }) => !files.has(path)), ...added],
    read: async (path, offset, length) =>
      files.get(path)?.subarray(offset, offset + length) ?? snapshot.read(path, offset, length),
  };
}

function rewrittenFiles({ tensors: before, weights }: SourceFacts, after: Tensor[]): Map<string, Tensor[]> {
  const unchanged = new Set(weights.some(({ path }) => isPytorchFile(path)) ? [] : before);
  const added = after.filter((tensor) => !unchanged.delete(tensor));
  const paths = new Set([...added, ...unchanged].map(({ file }) => file));
  return new Map([...paths].map((path) => [path, after.filter(({ file }) => file === path)]));
}

/** Two tensors that come to share a name would leave it to chance which one is quantized. */
function refuseClashes(before: Tensor[], after: Tensor[]): void {
  const original = new Set(before);
  const seen = new Map<string, Tensor>();
  for (const tensor of after) {
    const other = seen.get(tensor.name);
    if (other && !(original.has(other) && original.has(tensor))) {
      const message = `The weights hold ${truncate(tensor.name, 120)} twice, under different prefixes. Ask the model's author to save it again.`;
      throw new Refusal('unsupported_weights', message);
    }
    seen.set(tensor.name, tensor);
  }
}

/** A format's mend that cuts a tensor up takes the stored bytes, and would drop the adapter's change without a word. */
function refuseUnmerged({ tensors, computed }: Draft): void {
  const lost = tensors.find((tensor) => tensor.isMerged && !computed.has(tensor));
  if (!lost) return;
  const message = `The adapter changes ${truncate(lost.name, 120)}, which this format has to rearrange. Ask its author for the merged model.`;
  throw new Refusal('unsupported_adapter', message);
}
