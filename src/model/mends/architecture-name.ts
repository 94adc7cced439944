import { type Json, type Mend, architectureOf } from './mend.js';

const CAUSAL = `
  Apertus Cohere Cohere2 DeepseekV2 DeepseekV3 Exaone4 Falcon Gemma Gemma2 Gemma3 Gemma4 Glm Glm4 Glm4Moe GptOss GPTNeoX
  Granite GraniteMoe GraniteMoeHybrid Lfm2 Llama Ministral3 Mistral Mixtral NemotronH Olmo Olmo2 Olmo3 Olmoe Phi Phi3 Qwen2
  Qwen2Moe Qwen3 Qwen3Moe Qwen3Next Qwen3_5 Qwen3_5Moe SeedOss SmolLM3 StableLm Starcoder2`;

/** The class that `AutoModelForCausalLM` chooses, by its family's name without case or underscores. */
const CLASSES = new Map([
  ...(CAUSAL.match(/\w+/g) ?? []).map((family) => [keyOf(family), `${family}ForCausalLM`] as const),
  ['gpt2', 'GPT2LMHeadModel'],
]);

/** A bare decoder, a wrapper from training, or the class's old spelling. A classifier is none of these. */
const STANDS_FOR_CAUSAL = /^(?:FSDP)?(\w+?)(?:Model|ForCausalLM|ForCausalLMWithValueHead)$/;

/** As embedding models, these compute in another way than their families' decoders. */
const OWN_EMBEDDING_CLASS = /^(Gemma3Text|Lfm2)Model$/;

/** `transformers` goes by `model_type`, and the engines by `architectures`. */
export const architectureName: Mend = {
  code: 'architecture_name',
  apply({ config, purpose }) {
    if (purpose && OWN_EMBEDDING_CLASS.test(architectureOf({ config }))) return undefined;
    const [named, wanted] = [architectureOf({ config }), intendedArchitecture(config)];
    if (wanted === undefined) return undefined;
    config.architectures = [wanted];
    return `config.json named ${named || 'no architecture'}, so it now names ${wanted}, as which transformers loads it.`;
  },
};

/** The architecture to use in place of the one that the config names, if any. */
export function intendedArchitecture(config: Json): string | undefined {
  const named = architectureOf({ config });
  const type = typeof config.model_type === 'string' ? config.model_type : '';
  const family = keyOf(named === '' ? type : (STANDS_FOR_CAUSAL.exec(named)?.[1] ?? ''));
  // A multimodal model's bare class has its family's name too, and a model with its own code may be anything.
  const wanted = config.text_config || (named === '' && config.auto_map) ? undefined : CLASSES.get(family);
  return wanted === named ? undefined : wanted;
}

function keyOf(name: string): string {
  return name.toLowerCase().replace(/_|text$/g, '');
}
