import PQueue from 'p-queue';
import { isAdapterFile } from './adapter/files.js';
import { type ModelConfig, parseModelConfig } from './config.js';
import { openFolder } from './folder.js';
import { HUB_FILE_CAP_BYTES, LIMITS } from './limits.js';
import { type Tensor, elementCount, readTensors } from './safetensors.js';
import { type RepoFile, type Snapshot, type SourceFacts, readWhole } from './source.js';
import { Refusal } from '../support/errors.js';
import { formatBytes, sum } from '../support/format.js';
import { refuseAdapter, refuseQuantized } from './derived-models.js';
import { noSafetensors, sideFilesOf, weightsOf } from './files.js';

const HEADERS_AT_ONCE = 40;
const EMBEDDING = /(^|\.)(embed_tokens|tok_embeddings|word_embeddings|embeddings|wte)\.weight$/;

/** Reads `config.json`, and refuses what it alone shows to be no original model. */
export async function readConfig(snapshot: Snapshot): Promise<ModelConfig> {
  refuseAdapter(snapshot);
  const bytes = await readWhole(snapshot, 'config.json', LIMITS.configBytes);
  if (!bytes) {
    if (!snapshot.files.some(({ path }) => path.endsWith('.safetensors'))) throw noSafetensors(snapshot);
    throw new Refusal('no_config', `${snapshot.id} has no config.json. Link to a copy in the Transformers layout.`);
  }
  const config = parseModelConfig(bytes);
  refuseQuantized(snapshot, config);
  return config;
}

/** Learns the rest from the file list and the headers, and refuses a source that no format could use. */
export async function gatherFacts(snapshot: Snapshot, config: ModelConfig, revision: string): Promise<SourceFacts> {
  const { id } = snapshot;
  const weights = await weightsOf(snapshot);
  refuseOversized(sideFilesOf(snapshot), LIMITS.tokenizerBytes, 'Check that the link points to a language model.');
  if (snapshot.revision !== null) refuseOversized(weights, HUB_FILE_CAP_BYTES, 'Use a copy with smaller shards.');

  const tensors = await readHeaders(snapshot, weights);
  refuseQuantized(snapshot, config, tensors);
  const facts = factsOf({ snapshot, revision, config, weights, tensors });
  if (facts.parameters > 0) return facts;
  throw new Refusal('no_weights', `The weight files of ${id} are empty. Look for another copy.`);
}

/** For a folder that holds only the files that pre-flight chose. */
export async function readFolderFacts(dir: string, revision = ''): Promise<SourceFacts> {
  const snapshot = await openFolder(dir);
  const config = parseModelConfig((await readWhole(snapshot, 'config.json', LIMITS.configBytes)) ?? Buffer.from('{}'));
  const weights = snapshot.files.filter(({ path }) => path.endsWith('.safetensors') && !isAdapterFile(path));
  return factsOf({ snapshot, revision, config, weights, tensors: await readHeaders(snapshot, weights) });
}

/** Adds what follows from the tensors. */
export function factsOf(source: Omit<SourceFacts, 'parameters'>): SourceFacts {
  const { config, tensors } = source;
  return { ...source, config: withSizes(config, tensors), parameters: sum(tensors.map(parametersIn)) };
}

/** A config may leave sizes to the defaults of `transformers`, as Gemma 3's does. The embedding shows them. */
function withSizes(config: ModelConfig, tensors: Tensor[]): ModelConfig {
  const embeddings = tensors.filter(({ name, shape }) => shape.length === 2 && EMBEDDING.test(name));
  const [vocabSize, hiddenSize] = embeddings.sort((a, b) => elementCount(b) - elementCount(a))[0]?.shape ?? [];
  return { ...config, vocabSize: config.vocabSize ?? vocabSize, hiddenSize: config.hiddenSize ?? hiddenSize };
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

  let headerBytes = 0;
  const onHeader = (sizeBytes: number): void => {
    headerBytes += sizeBytes;
    if (headerBytes > LIMITS.allHeadersBytes) throw tooMuch(`over ${formatBytes(LIMITS.allHeadersBytes)} of headers`);
  };
  let count = 0;
  const queue = new PQueue({ concurrency: HEADERS_AT_ONCE });
  const reads = weights.map((file) => async () => {
    const tensors = await readTensors(snapshot, file, onHeader);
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
