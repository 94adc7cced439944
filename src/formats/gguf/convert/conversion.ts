import { POOLING_TYPES } from '../../../llama/embedding.js';
import type { ModelConfig } from '../../../model/config.js';
import { readFolderFacts } from '../../../model/facts.js';
import type { Provenance } from '../../../model/provenance.js';
import type { Purpose } from '../../../model/purpose.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import { Refusal } from '../../../support/errors.js';
import { sum } from '../../../support/format.js';
import { samplingMetadata } from '../behaviour/generation-config.js';
import { placeStopTokens, stopTokensOf } from '../behaviour/stop-tokens.js';
import type { Paths } from '../messages.js';
import { type TokenizerFiles, readTokenizerFiles } from '../tokenizer/files.js';
import { readTokenizer } from '../tokenizer/index.js';
import { cannotRun, readArchitecture } from './architecture.js';
import { ENCODERS, planEncoder } from './encoder.js';
import { encodeHeader, refuseOversized } from './header.js';
import { provenanceMetadata, sizeLabelIn, sizeLabelOf } from './provenance.js';
import { type Network, type Weight, planWeights } from './weights.js';

/** Holds everything but the weights' data, so that pre-flight can do a dry run of the real conversion. */
export interface ConversionInput {
  name: string;
  provenance?: Provenance;
  config: ModelConfig;
  tensors: Tensor[];
  tokenizer: TokenizerFiles;
  purpose?: Purpose;
  /** For another format's quant that is decoded to be run: the fewest bits that its weights had. */
  decodedFromBits?: number;
}

export interface ConversionPlan {
  header: Buffer;
  weights: Weight[];
  warnings: string[];
}

export const DECODED_FROM_KEY = 'quantsmith.decoded_from_bits';
const [MOSTLY_F16, MOSTLY_BF16] = [1, 32];

export async function planFolder({
  sourceDir,
  ...named
}: Pick<Paths, 'name' | 'provenance' | 'sourceDir'>): Promise<ConversionPlan> {
  const { snapshot, config, tensors, purpose } = await readFolderFacts(sourceDir);
  return planConversion({ ...named, config, tensors, purpose, tokenizer: await readTokenizerFiles(snapshot) });
}

/** Throws a `Refusal` for a model that only llama.cpp's converter knows, or that llama.cpp would run differently. */
export function planNetwork({
  config,
  tensors,
  purpose,
}: Pick<ConversionInput, 'config' | 'tensors' | 'purpose'>): Network {
  if (ENCODERS.has(config.architectures[0] ?? '')) return planEncoder(config, tensors);
  if (purpose?.kind === 'reranker')
    throw new Refusal('unsupported_architecture', "The GGUF engine's own rerankers are those of BERT's family.");
  const architecture = readArchitecture(config, purpose);
  const { dimensions, metadata, warnings } = architecture;
  return {
    family: dimensions.family,
    vocab: dimensions.vocab,
    metadata,
    weights: planWeights(architecture, tensors),
    warnings,
  };
}

export function planConversion(input: ConversionInput): ConversionPlan {
  const { name, provenance, config, tokenizer, purpose } = input;
  const { weights, ...network } = planNetwork(input);
  if (purpose?.denseLayers) throw cannotRun('a dense layer after its pooling');
  const vocabulary = readTokenizer(tokenizer, config.text, network.vocab, purpose !== undefined);
  const stopTokens = purpose ? [] : stopTokensOf(tokenizer, config, vocabulary.added);
  const stops = placeStopTokens(stopTokens, vocabulary.metadata['tokenizer.ggml.eos_token_id']);
  const parameters = sum(weights.map(elementCount));
  const metadata = {
    'general.architecture': network.family,
    'general.type': 'model',
    'general.name': name,
    'general.size_label': sizeLabelIn(name, parameters) ?? sizeLabelOf(parameters),
    ...provenanceMetadata(provenance),
    'general.file_type': weights.some(({ type }) => type === 'BF16') ? MOSTLY_BF16 : MOSTLY_F16,
    'general.quantization_version': 2,
    ...samplingMetadata(tokenizer),
    ...network.metadata,
    [`${network.family}.pooling_type`]: poolingTypeOf(purpose),
    ...vocabulary.metadata,
    ...stops.metadata,
    [DECODED_FROM_KEY]: input.decodedFromBits,
  };
  refuseOversized(metadata);
  return {
    header: encodeHeader(metadata, weights),
    weights,
    warnings: [...network.warnings, ...vocabulary.warnings, ...stops.warnings],
  };
}

export function poolingTypeOf(purpose: Purpose | undefined): number | undefined {
  return purpose && POOLING_TYPES[purpose.pooling ?? 'rank'];
}
