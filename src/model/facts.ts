import { Refusal } from '../support/errors.js';
import { formatBytes, sum } from '../support/format.js';
import { type ModelConfig, parseModelConfig } from './config.js';
import { refuseAdapter, refuseQuantized } from './derived-models.js';
import { sideFilesOf } from './files.js';
import { openFolder } from './folder.js';
import { HUB_FILE_CAP_BYTES, LIMITS } from './limits.js';
import { readPurpose } from './read-purpose.js';
import { EMBEDDING_TENSOR, type Tensor, elementCount, parametersIn } from './safetensors.js';
import { type RepoFile, type Snapshot, type SourceFacts, readWhole } from './source.js';
import { noWeights, weightFilesIn, weightsOf } from './weights/choose.js';
import { openWeights } from './weights/open.js';

/** Reads `config.json`, and refuses what it alone shows to be no original model. */
export async function readConfig(snapshot: Snapshot): Promise<ModelConfig> {
  refuseAdapter(snapshot);
  const bytes = await readWhole(snapshot, 'config.json', LIMITS.configBytes);
  if (!bytes) {
    if (weightFilesIn(snapshot).length === 0) throw await noWeights(snapshot);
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

  const opened = await openWeights(snapshot, weights, config);
  refuseQuantized(snapshot, config, opened.tensors);
  const facts = await factsOf({ ...opened, revision, config, weights });
  if (facts.parameters > 0) return facts;
  throw new Refusal('no_weights', `The weight files of ${id} are empty. Look for another copy.`);
}

/** For a folder that holds only the files that pre-flight chose. */
export async function readFolderFacts(dir: string, revision = ''): Promise<SourceFacts> {
  const snapshot = await openFolder(dir);
  const config = parseModelConfig((await readWhole(snapshot, 'config.json', LIMITS.configBytes)) ?? Buffer.from('{}'));
  const weights = weightFilesIn(snapshot);
  return factsOf({ ...(await openWeights(snapshot, weights, config)), revision, config, weights });
}

/** Adds what follows from the tensors and the small files. */
export async function factsOf(source: Omit<SourceFacts, 'parameters'>): Promise<SourceFacts> {
  const { snapshot, config, tensors } = source;
  const purpose = await readPurpose(snapshot, config);
  return { ...source, config: withSizes(config, tensors), parameters: sum(tensors.map(parametersIn)), purpose };
}

/** A config may leave sizes to the defaults of `transformers`, as Gemma 3's does. The embedding shows them. */
function withSizes(config: ModelConfig, tensors: Tensor[]): ModelConfig {
  const embeddings = tensors.filter(({ name, shape }) => shape.length === 2 && EMBEDDING_TENSOR.test(name));
  const [vocabSize, hiddenSize] = embeddings.sort((a, b) => elementCount(b) - elementCount(a))[0]?.shape ?? [];
  return { ...config, vocabSize: config.vocabSize ?? vocabSize, hiddenSize: config.hiddenSize ?? hiddenSize };
}

function refuseOversized(files: RepoFile[], limitBytes: number, next: string): void {
  const file = files.find((it) => it.sizeBytes > limitBytes);
  if (!file) return;
  const sizes = `${formatBytes(file.sizeBytes)}, over the limit of ${formatBytes(limitBytes)} for such a file`;
  throw new Refusal('file_too_large', `${file.path} is ${sizes}. ${next}`);
}
