"""Saves a small random model of each family as transformers does, with its tokens and logits.

Usage: families.py OUT [NAME...]. Each OUT/NAME gets model/, expected.json, and logits.f32 for the first text's last
tokens. OUT/families.json lists them all.
"""

import json
import sys
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
import transformers
from family_tokenizers import tokenizer_of

TEXTS = json.loads(Path(__file__).with_name("texts.json").read_text("utf-8"))
POSITIONS = 9
Json = dict[str, Any]


@dataclass
class Family:
    name: str
    title: str
    architecture: str
    tokenizer: str
    config: Json = field(default_factory=dict)
    # A multimodal model's own settings. `config` then goes in its text_config.
    outer: Json | None = None


SIZES = {
    "hidden_size": 128, "intermediate_size": 256, "num_hidden_layers": 2, "num_attention_heads": 4,
    "num_key_value_heads": 2, "max_position_embeddings": 512,
}  # fmt: skip
HEAD = {"head_dim": 64}
TIED = {"tie_word_embeddings": True}
# The first text is longer than the window and than the unscaled context, so both change the logits.
WINDOW = {"sliding_window": 32}
ALTERNATING = {**WINDOW, "layer_types": ["sliding_attention", "full_attention"]}
PLAIN = {"rope_type": "default", "rope_theta": 1e4}
YARN = {"rope_type": "yarn", "rope_theta": 1e4, "factor": 8.0, "original_max_position_embeddings": 64}
LLAMA3 = {**YARN, "rope_type": "llama3", "low_freq_factor": 1.0, "high_freq_factor": 4.0}
LONGROPE = {
    "rope_type": "longrope", "rope_theta": 1e4, "partial_rotary_factor": 0.75,
    "short_factor": [1 + it / 4 for it in range(12)], "long_factor": [1 + it / 4 for it in range(12)],
}  # fmt: skip
EXPERTS = {"num_experts_per_tok": 2, "moe_intermediate_size": 128}
QWEN_EXPERTS = {**EXPERTS, "num_experts": 4, "norm_topk_prob": True}
SHARED_EXPERT = {**QWEN_EXPERTS, "shared_expert_intermediate_size": 128}
ROUTED = {**EXPERTS, "n_routed_experts": 4, "n_group": 1, "topk_group": 1, "routed_scaling_factor": 1.5}
LATENT = {
    **ROUTED, "num_key_value_heads": 4, "kv_lora_rank": 128, "q_lora_rank": 128, "qk_rope_head_dim": 64,
    "qk_nope_head_dim": 64, "v_head_dim": 64,
}  # fmt: skip
DELTA_NET = {
    "head_dim": 256, "num_hidden_layers": 4, "linear_key_head_dim": 64, "linear_value_head_dim": 64,
    "linear_num_key_heads": 2, "linear_num_value_heads": 4,
}  # fmt: skip
QWEN35 = {
    **DELTA_NET,
    # As Qwen's own config has it. transformers keeps the count and has no such layer to save.
    "mtp_num_hidden_layers": 1,
    "rope_parameters": {
        **PLAIN, "partial_rotary_factor": 0.25, "mrope_interleaved": True, "mrope_section": [11, 11, 10],
    },
}  # fmt: skip
QWEN3_VL = {"head_dim": 128, "rope_parameters": {**PLAIN, "mrope_interleaved": True, "mrope_section": [24, 20, 20]}}
QWEN_TOWER = {"depth": 2, "hidden_size": 128, "intermediate_size": 256, "num_heads": 2, "out_hidden_size": 128}
QWEN3_TOWER = {**QWEN_TOWER, "num_position_embeddings": 64}
TOWER = {"hidden_size": 128, "intermediate_size": 256, "num_hidden_layers": 1, "num_attention_heads": 2}
GEMMA3 = {
    **HEAD, **WINDOW, "num_hidden_layers": 6, "query_pre_attn_scalar": 64,
    "rope_parameters": {
        "sliding_attention": PLAIN, "full_attention": {"rope_type": "linear", "factor": 8.0, "rope_theta": 1e6},
    },
}  # fmt: skip
GEMMA4 = {**HEAD, **ALTERNATING, "global_head_dim": 128, "final_logit_softcapping": 30.0}
GEMMA4_DENSE = {
    **GEMMA4, "hidden_size_per_layer_input": 0, "attention_k_eq_v": True, "num_global_key_value_heads": 1,
}  # fmt: skip
GEMMA4_TOWER = {"vision_config": {**TOWER, "num_key_value_heads": 2, "position_embedding_size": 64}}
GRANITE = {
    **TIED, "embedding_multiplier": 4.0, "logits_scaling": 2.0, "residual_multiplier": 0.5, "attention_multiplier": 0.1,
}  # fmt: skip

FAMILIES = [
    Family("llama", "Llama 3", "LlamaForCausalLM", "llama3", {**HEAD, **TIED, "rope_parameters": LLAMA3}),
    Family("mistral", "Mistral", "MistralForCausalLM", "llama2", {**HEAD, "sliding_window": None}),
    Family("mixtral", "Mixtral", "MixtralForCausalLM", "llama2", {**HEAD, "num_local_experts": 4}),
    Family("mistral3", "Mistral Small 3", "Mistral3ForConditionalGeneration", "gpt2", {
        **HEAD, "model_type": "mistral", "sliding_window": None,
    }, {"vision_config": {**TOWER, "model_type": "pixtral", "image_size": 56, "patch_size": 14},
        "tie_word_embeddings": False}),
    Family("qwen2", "Qwen 2.5", "Qwen2ForCausalLM", "qwen2", {**TIED, "rope_parameters": YARN}),
    Family("qwen2-vl", "Qwen 2.5 VL", "Qwen2_5_VLForConditionalGeneration", "qwen2", {
        "rope_parameters": {**PLAIN, "mrope_section": [4, 6, 6]},
    }, {**TIED, "vision_config": {**QWEN_TOWER, "fullatt_block_indexes": [1]}}),
    Family("qwen3", "Qwen 3", "Qwen3ForCausalLM", "qwen2", {**HEAD, **TIED}),
    Family("qwen3-moe", "Qwen 3 MoE", "Qwen3MoeForCausalLM", "qwen2", {**HEAD, **QWEN_EXPERTS}),
    Family("qwen3-vl", "Qwen 3 VL", "Qwen3VLForConditionalGeneration", "qwen2", QWEN3_VL, {
        **TIED, "vision_config": {**QWEN3_TOWER, "deepstack_visual_indexes": [0]},
    }),
    Family("qwen3-vl-moe", "Qwen 3 VL MoE", "Qwen3VLMoeForConditionalGeneration", "qwen2", {
        **QWEN3_VL, **QWEN_EXPERTS, "tie_word_embeddings": False,
    }, {"vision_config": {**QWEN3_TOWER, "deepstack_visual_indexes": [0]}}),
    Family("qwen3-next", "Qwen 3 Next", "Qwen3NextForCausalLM", "qwen2", {**DELTA_NET, **SHARED_EXPERT}),
    Family("qwen35", "Qwen 3.5", "Qwen3_5ForConditionalGeneration", "qwen35", {**QWEN35, **TIED}, {
        **TIED, "vision_config": QWEN3_TOWER,
    }),
    Family("qwen35-text", "Qwen 3.5, text only", "Qwen3_5ForCausalLM", "qwen35", {**QWEN35, **TIED}),
    Family("qwen35-moe", "Qwen 3.5 MoE", "Qwen3_5MoeForConditionalGeneration", "qwen35", {
        **QWEN35, **SHARED_EXPERT,
    }, {"vision_config": QWEN3_TOWER}),
    Family("gemma2", "Gemma 2", "Gemma2ForCausalLM", "gemma", {**HEAD, **WINDOW, "query_pre_attn_scalar": 64}),
    Family("gemma3", "Gemma 3", "Gemma3ForConditionalGeneration", "gemma", GEMMA3, {
        "vision_config": {**TOWER, "image_size": 56, "patch_size": 14, "vision_use_head": False},
        "mm_tokens_per_image": 4,
    }),
    Family("gemma3-text", "Gemma 3, text only", "Gemma3ForCausalLM", "gemma", GEMMA3),
    Family("gemma4", "Gemma 4", "Gemma4ForConditionalGeneration", "gemma4", GEMMA4_DENSE, GEMMA4_TOWER),
    Family("gemma4-moe", "Gemma 4 MoE", "Gemma4ForConditionalGeneration", "gemma4", {
        **GEMMA4_DENSE, "enable_moe_block": True, "num_experts": 4, "top_k_experts": 2, "moe_intermediate_size": 128,
    }, GEMMA4_TOWER),
    Family("gemma4-e", "Gemma 4 E2B and E4B", "Gemma4ForConditionalGeneration", "gemma4", {
        **GEMMA4, "num_hidden_layers": 4, "layer_types": ALTERNATING["layer_types"] * 2, "num_kv_shared_layers": 2,
        "hidden_size_per_layer_input": 32, "use_double_wide_mlp": True,
    }, GEMMA4_TOWER),
    Family("phi3", "Phi 3", "Phi3ForCausalLM", "llama2", {
        "original_max_position_embeddings": 64, "rope_parameters": LONGROPE,
    }),
    Family("phi4", "Phi 4", "Phi3ForCausalLM", "gpt2", {"original_max_position_embeddings": 512}),
    Family("glm4", "GLM 4", "Glm4ForCausalLM", "glm", HEAD),
    Family("glm4-moe", "GLM 4.5", "Glm4MoeForCausalLM", "glm", {**HEAD, **ROUTED, "use_qk_norm": True}),
    Family("glm4-moe-lite", "GLM 4.7 Flash", "Glm4MoeLiteForCausalLM", "glm", LATENT),
    Family("deepseek3", "DeepSeek V3", "DeepseekV3ForCausalLM", "gpt2", {
        **LATENT, "first_k_dense_replace": 1, "rope_parameters": {**YARN, "mscale": 1.0, "mscale_all_dim": 1.0},
    }),
    Family("gpt-oss", "gpt-oss", "GptOssForCausalLM", "gpt2", {
        **HEAD, **WINDOW, "num_local_experts": 4, "num_experts_per_tok": 2, "intermediate_size": 128,
        "max_position_embeddings": 131072,
    }),
    Family("granite", "Granite 3", "GraniteForCausalLM", "gpt2", GRANITE),
    Family("granite-hybrid", "Granite 4", "GraniteMoeHybridForCausalLM", "gpt2", {
        **GRANITE, "layer_types": ["mamba", "attention"], "num_local_experts": 4, "shared_intermediate_size": 128,
        "mamba_n_heads": 4, "mamba_d_state": 128, "mamba_chunk_size": 32, "position_embedding_type": "nope",
    }),
    Family("olmo2", "Olmo 2", "Olmo2ForCausalLM", "gpt2"),
    Family("olmo3", "Olmo 3", "Olmo3ForCausalLM", "gpt2", {
        **WINDOW, "num_hidden_layers": 4, "rope_parameters": {"sliding_attention": PLAIN, "full_attention": YARN},
    }),
    Family("nemotron-h", "Nemotron-H", "NemotronHForCausalLM", "gpt2-bos", {
        **HEAD, "num_hidden_layers": None, "layers_block_type": ["mamba", "mlp", "attention", "mlp"],
        "mamba_num_heads": 4, "n_groups": 2, "chunk_size": 32,
    }),
    Family("smollm3", "SmolLM3", "SmolLM3ForCausalLM", "llama3", {"num_hidden_layers": 4}),
    Family("lfm2", "LFM2", "Lfm2ForCausalLM", "gpt2-bos", {
        "layer_types": ["conv", "full_attention"], "block_auto_adjust_ff_dim": False,
    }),
    Family("cohere2", "Command A", "Cohere2ForCausalLM", "gpt2-bos", {**WINDOW, "num_hidden_layers": 4}),
]  # fmt: skip


def main(out: Path, names: list[str]) -> None:
    transformers.logging.disable_progress_bar()
    for family in FAMILIES:
        if not names or family.name in names:
            save_model(family, out / family.name)
            save_reference(family, out / family.name)
    listed = [{"name": it.name, "title": it.title, "architecture": it.architecture} for it in FAMILIES]
    (out / "families.json").write_text(json.dumps(listed))


def save_model(family: Family, folder: Path, **options: bool) -> None:
    tokenizer = tokenizer_of(family.tokenizer)
    tokenizer.save_pretrained(folder / "model")
    model_class = getattr(transformers, family.architecture)
    torch.manual_seed(0)
    model = model_class(config_of(family, model_class.config_class, tokenizer))
    randomize(model)
    model.to(torch.bfloat16).save_pretrained(folder / "model", **options)


def save_reference(family: Family, folder: Path) -> None:
    ids = [tokenizer_of(family.tokenizer).encode(text) for text in TEXTS]
    model_class = getattr(transformers, family.architecture)
    # Only eager attention has soft caps and sinks.
    saved = model_class.from_pretrained(folder / "model", dtype=torch.float32, attn_implementation="eager")
    with torch.no_grad():
        logits = saved(input_ids=torch.tensor([ids[0]]), logits_to_keep=POSITIONS, use_cache=False).logits
    logits[0, -POSITIONS:].numpy().tofile(folder / "logits.f32")
    (folder / "expected.json").write_text(json.dumps({"texts": TEXTS, "ids": ids, "positions": POSITIONS}))


def config_of(family: Family, config_class: type, tokenizer: transformers.PreTrainedTokenizerBase) -> Any:
    # Real models pad their embedding beyond the tokenizer, except where llama.cpp's converter cannot.
    size = len(tokenizer) if family.tokenizer == "gemma4" else -(-len(tokenizer) // 128) * 128
    tokens = {f"{role}_token_id": getattr(tokenizer, f"{role}_token_id") for role in ("bos", "eos", "pad")}
    text = deepcopy({**SIZES, "vocab_size": size, **tokens, **family.config})
    if text.get("hidden_size_per_layer_input"):
        text["vocab_size_per_layer_input"] = size
    if text["num_hidden_layers"] is None:
        del text["num_hidden_layers"]
    return config_class(**text) if family.outer is None else config_class(text_config=text, **deepcopy(family.outer))


def randomize(model: torch.nn.Module) -> None:
    """Fresh matrices are too small for attention to matter, and norms and biases are constants that hide a mix-up."""
    with torch.no_grad():
        for name, tensor in model.named_parameters():
            if tensor.ndim > 1:
                tensor.normal_(std=0.1)
            # Gemma 4 leaves it to these two norms to scale its attention.
            elif name.endswith(("q_norm.weight", "k_norm.weight")) and model.config.model_type == "gemma4":
                tensor.normal_(0.4, 0.1)
            else:
                tensor += 0.2 * torch.randn_like(tensor)
        for name, tensor in model.named_buffers():
            if name.endswith(("e_score_correction_bias", "layer_scalar")):
                tensor += 0.1 * torch.randn_like(tensor)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
