"""A few of the real architectures, declared as upstream declares them."""


class LlamaConfig:
    arch_string = "LlamaForCausalLM"


class MistralConfig:
    arch_string = "MistralForCausalLM"


class Qwen2Config:
    arch_string = "Qwen2ForCausalLM"


class Qwen3Config:
    arch_string = "Qwen3ForCausalLM"


class Qwen3MoeConfig:
    arch_string = "Qwen3MoeForCausalLM"


class Qwen35Config:
    arch_string = "Qwen3_5ForConditionalGeneration"


class Gemma2Config:
    arch_string = "Gemma2ForCausalLM"


CONFIGS = (LlamaConfig, MistralConfig, Qwen2Config, Qwen3Config, Qwen3MoeConfig, Qwen35Config, Gemma2Config)
ARCHITECTURES = [config.arch_string for config in CONFIGS]
