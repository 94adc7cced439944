import { type ModelConfig, positiveInteger } from '../../model/config.js';
import type { ConverterVersion } from '../engine.js';

const CAUSAL = `
  Afmoe Apertus Arcee BailingMoeV3 Cohere2 Cohere DFlashLaguna DeciLM DeepseekV3 DeepseekV4 Dots1 Ernie4_5_
  Ernie4_5_Moe Exaone4 Gemma2 Gemma3 Gemma4Assistant Glm4 Glm4Moe Glm4MoeLite GlmMoeDsa GptOss HCXVisionV2 HYV3
  HyperCLOVAX IQuestCoder KimiLinear Laguna Lfm2 Lfm2Moe Llama MiMo MiMoV2 MiniMaxM2 Ministral3 Mistral Mixtral
  NemotronH Olmo3 OlmoHybrid Phi3 Qwen2 Qwen3 Qwen3Moe Qwen3Next Qwen3_5 Qwen3_5Moe SeedOss SmolLM3 SolarOpen
  Spark2_5 Step3p5`;

const MULTIMODAL = `
  Gemma3 Gemma4 Gemma4Unified Glm4v Glm4vMoe Glm5Next Lfm2Vl Mistral3 MuseGlimmer Qwen2_5_VL Qwen3VL Qwen3VLMoe
  Qwen3_5 Qwen3_5Moe Qwen4Exp Step3p7`;

/** The version that `setup` installs. A machine with no checkout checks models against it. */
export const PINNED: ConverterVersion = {
  version: '1.6.5',
  architectures: [
    ...withSuffix(CAUSAL, 'ForCausalLM'),
    ...withSuffix(MULTIMODAL, 'ForConditionalGeneration'),
    'DFlash2DraftModel',
    'DFlashDraftModel',
    'MuseGlimmerAssistantModel',
    'NemotronH_Omni_Reasoning_V3',
  ],
  features: ['vision_bits', 'embed_bits', 'half_bits', 'self_calibration'],
};

/** For these, the converter trusts the config's count of multi-token prediction layers, and loads them last. */
const TRUSTS_MTP_COUNT = /^(Qwen(3_5|3_5Moe|4Exp)ForConditionalGeneration|(HYV3|BailingMoeV3|MiMoV2|Glm5Next)For)/;
/** For these, the converter keeps such layers if it finds them. Other architectures lose them. */
const LOOKS_FOR_MTP = /^(DeepseekV4|Glm4MoeLite|GlmMoeDsa|NemotronH)/;

export function keepsMtp(config: ModelConfig): boolean {
  const declared = positiveInteger(config.text.mtp_num_hidden_layers ?? config.text.num_nextn_predict_layers);
  return (declared !== undefined && matches(config, TRUSTS_MTP_COUNT)) || matches(config, LOOKS_FOR_MTP);
}

/** A draft model for speculative decoding may borrow the embedding, head and tokenizer of the model that it serves. */
export function isDraft(config: ModelConfig): boolean {
  return matches(config, /^DFlash|Assistant/);
}

/** For other vision families, a mend writes the file. */
export function needsProcessorFile(config: ModelConfig): boolean {
  return matches(config, /^Glm4v\w*ForConditionalGeneration$/);
}

/** The one activation that the converter takes, for the families that fine-tunes and merges mostly come from. */
export function activationOf(architecture: string): string | undefined {
  return /^(Llama|Mistral|Mixtral|Phi3|Qwen3\w*)For/.test(architecture) ? 'silu' : undefined;
}

function matches(config: ModelConfig, pattern: RegExp): boolean {
  return config.architectures.some((name) => pattern.test(name));
}

function withSuffix(names: string, suffix: string): string[] {
  return (names.match(/\w+/g) ?? []).map((name) => name + suffix);
}
