"""Lists the config and tensor shapes that transformers would save for models of real width. No weights are made."""

import json
import sys
from pathlib import Path

import torch
import transformers
from transformers.core_model_loading import revert_weight_conversion

DENSE = {"hidden_size": 2048, "intermediate_size": 8192, "num_hidden_layers": 12, "vocab_size": 32000}
DENSE |= {"num_attention_heads": 16, "num_key_value_heads": 4, "head_dim": 128}
EXPERTS = {"num_experts_per_tok": 2, "moe_intermediate_size": 768}
QWEN_VISION = {"vision_config": {"deepstack_visual_indexes": [], "out_hidden_size": 2048}}
MODELS = {
    "LlamaForCausalLM": {**DENSE, "tie_word_embeddings": True},
    "Qwen2ForCausalLM": {**DENSE, "intermediate_size": 4800, "vocab_size": 50257},
    "Phi3ForCausalLM": {**DENSE, "pad_token_id": 0},
    "MixtralForCausalLM": DENSE,
    "Qwen3MoeForCausalLM": {**DENSE, **EXPERTS, "num_experts": 16, "norm_topk_prob": True},
    "Glm4MoeForCausalLM": {**DENSE, **EXPERTS, "n_routed_experts": 16, "num_nextn_predict_layers": 0},
    "Gemma3ForConditionalGeneration": {"text_config": DENSE},
    "Mistral3ForConditionalGeneration": {"text_config": {**DENSE, "model_type": "mistral"}},
    "Qwen3_5ForConditionalGeneration": {**QWEN_VISION, "text_config": DENSE},
    "Qwen3_5MoeForConditionalGeneration": {**QWEN_VISION, "text_config": {**DENSE, **EXPERTS, "num_experts": 16}},
}


def describe(architecture, settings):
    model_class = getattr(transformers, architecture)
    config = model_class.config_class(architectures=[architecture], **settings)
    with torch.device("meta"):
        model = model_class(config)
    tensors = {name: it for name, it in model.state_dict().items() if name not in model.all_tied_weights_keys}
    shapes = {name: list(it.shape) for name, it in revert_weight_conversion(model, tensors).items()}
    saved = json.loads(config.to_json_string(use_diff=False))
    if architecture == "Qwen3MoeForCausalLM":
        # As Qwen publishes it. ExLlamaV3 does not know the name that transformers now writes.
        saved["num_experts"] = saved.pop("num_local_experts")
    return {"config": saved, "shapes": shapes}


models = {name: describe(name, settings) for name, settings in MODELS.items()}
Path(sys.argv[1], "models.json").write_text(json.dumps(models))
