import PQueue from 'p-queue';
import { parseModelConfig } from '../model/config.js';
import { LIMITS } from '../model/limits.js';
import { type Tensor, elementCount, readTensors } from '../model/safetensors.js';
import { type RepoFile, type Snapshot, type SourceFacts, readWhole } from '../model/source.js';
import { Refusal } from '../support/errors.js';
import { formatBytes, sum } from '../support/format.js';
import { refuseAdapter, refuseQuantized } from './derived.js';
import { sideFilesOf, weightsOf } from './files.js';

/** The Hub serves nothing larger over plain HTTP. */
export const HUB_FILE_LIMIT_BYTES = 50e9;
const HEADERS_AT_ONCE = 24;

/** Learns what a source is from its file list, config and headers, and refuses one that no format could use. */
export async function gatherFacts(snapshot: Snapshot): Promise<SourceFacts> {
  const { id } = snapshot;
  await refuseAdapter(snapshot);
  const configBytes = await readWhole(snapshot, 'config.json', LIMITS.configBytes);
  const config = configBytes && parseModelConfig(configBytes);
  if (config) refuseQuantized(snapshot, config);
  const weights = await weightsOf(snapshot);
  if (!config) {
    throw new Refusal('no_config', `${id} has no config.json. Link to a copy in the Transformers layout.`);
  }
  if (!snapshot.files.some((file) => file.path === 'tokenizer.json')) {
    const next = 'Ask the author to save the fast tokenizer, or use a copy that has one.';
    throw new Refusal('no_tokenizer', `${id} has no tokenizer.json, which the converters need. ${next}`);
  }
  refuseOversized(sideFilesOf(snapshot), LIMITS.tokenizerBytes, 'Check that the link points to a language model.');
  if (snapshot.revision !== null) refuseOversized(weights, HUB_FILE_LIMIT_BYTES, 'Use a copy with smaller shards.');

  const tensors = await readHeaders(snapshot, weights);
  refuseQuantized(snapshot, config, tensors);
  return { snapshot, config, weights, tensors, parameters: sum(tensors.map(parametersIn)) };
}

function refuseOversized(files: RepoFile[], limitBytes: number, next: string): void {
  const file = files.find((it) => it.sizeBytes > limitBytes);
  if (!file) return;
  const sizes = `${formatBytes(file.sizeBytes)}, over the limit of ${formatBytes(limitBytes)} for such a file`;
  throw new Refusal('file_too_large', `${file.path} is ${sizes}. ${next}`);
}

async function readHeaders(snapshot: Snapshot, weights: RepoFile[]): Promise<Tensor[]> {
  const tooMuch = (what: string): Refusal =>
    new Refusal('over_limit', `${snapshot.id} has ${what}, far beyond any real model. Check the link.`);
  if (weights.length > LIMITS.shards) throw tooMuch(`over ${LIMITS.shards} weight files`);

  // Only an unusually long header takes a second read, so those are what the budget counts.
  let longHeaderBytes = 0;
  const read: Snapshot['read'] = (path, offset, length) => {
    if (offset > 0) longHeaderBytes += length;
    if (longHeaderBytes > LIMITS.allHeadersBytes)
      throw tooMuch(`over ${formatBytes(LIMITS.allHeadersBytes)} of headers`);
    return snapshot.read(path, offset, length);
  };
  let count = 0;
  const queue = new PQueue({ concurrency: HEADERS_AT_ONCE });
  const reads = weights.map((file) => async () => {
    const tensors = await readTensors({ read }, file);
    count += tensors.length;
    if (count > LIMITS.tensors) throw tooMuch(`over ${LIMITS.tensors} tensors`);
    return tensors;
  });
  return (await queue.addAll(reads).finally(() => queue.clear())).flat();
}

function parametersIn(tensor: Tensor): number {
  if (/(_scales?|_scale_inv|\.inv_freq)$/.test(tensor.name)) return 0;
  // MXFP4 packs two weights into a byte.
  return elementCount(tensor) * (tensor.name.endsWith('_blocks') ? 2 : 1);
}
