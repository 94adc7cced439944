import type { Provenance } from '../../../model/provenance.js';
import { elementCount } from '../../../model/safetensors.js';
import { sum } from '../../../support/format.js';
import { provenanceMetadata, sizeLabelIn, sizeLabelOf } from './provenance.js';
import type { ModelConfig } from '../../../model/config.js';
import type { Tensor } from '../../../model/safetensors.js';
import { samplingMetadata } from '../behaviour/generation-config.js';
import { placeStopTokens, stopTokensOf } from '../behaviour/stop-tokens.js';
import type { TokenizerFiles } from '../tokenizer/files.js';
import { readTokenizer } from '../tokenizer/index.js';
import { readArchitecture } from './architecture.js';
import { encodeHeader } from './header.js';
import { planWeights, type Weight } from './weights.js';

/** Holds everything but the weights' data, so that pre-flight can do a dry run of the real conversion. */
export interface ConversionInput {
  name: string;
  provenance?: Provenance;
  config: ModelConfig;
  tensors: Tensor[];
  tokenizer: TokenizerFiles;
}

export interface ConversionPlan {
  header: Buffer;
  weights: Weight[];
  warnings: string[];
}

const [MOSTLY_F16, MOSTLY_BF16] = [1, 32];

export function planConversion({ name, provenance, config, tensors, tokenizer }: ConversionInput): ConversionPlan {
  const architecture = readArchitecture(config);
  const weights = planWeights(architecture, tensors);
  const vocabulary = readTokenizer(tokenizer, config.text, architecture.dimensions.vocab);
  const stopTokens = stopTokensOf(tokenizer, config, vocabulary.added);
  const stops = placeStopTokens(stopTokens, vocabulary.metadata['tokenizer.ggml.eos_token_id']);
  const parameters = sum(weights.map(elementCount));
  const metadata = {
    'general.architecture': architecture.dimensions.family,
    'general.type': 'model',
    'general.name': name,
    'general.size_label': sizeLabelIn(name, parameters) ?? sizeLabelOf(parameters),
    ...provenanceMetadata(provenance),
    'general.file_type': weights.some(({ type }) => type === 'BF16') ? MOSTLY_BF16 : MOSTLY_F16,
    'general.quantization_version': 2,
    ...samplingMetadata(tokenizer),
    ...architecture.metadata,
    ...vocabulary.metadata,
    ...stops.metadata,
  };
  return {
    header: encodeHeader(metadata, weights),
    weights,
    warnings: [...architecture.warnings, ...vocabulary.warnings, ...stops.warnings],
  };
}
