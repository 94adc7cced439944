"""Has PEFT save one adapter for each rule, and merge it again from the saved files.

Each case's folder gets `base`, `adapter`, and `merged.safetensors` with every tensor of the merged model in F32.
"""

import sys
from pathlib import Path
from typing import Any

import torch
from peft import LoraConfig, PeftModel, PromptTuningConfig, get_peft_model
from safetensors.torch import save_file
from transformers import AutoModelForCausalLM, GPT2Config, LlamaConfig

SIZES = {"vocab_size": 301, "hidden_size": 64, "num_hidden_layers": 2, "num_attention_heads": 4}
LLAMA = {**SIZES, "intermediate_size": 90, "num_key_value_heads": 2}
BASES = {
    "llama": (LlamaConfig(**LLAMA), torch.bfloat16),
    "half": (LlamaConfig(**LLAMA), torch.float16),
    "biased": (LlamaConfig(**LLAMA, attention_bias=True), torch.bfloat16),
    "tied": (LlamaConfig(**LLAMA, tie_word_embeddings=True), torch.bfloat16),
    "gpt2": (GPT2Config(**SIZES, bos_token_id=0, eos_token_id=0), torch.float32),
}
ALL = {"target_modules": "all-linear"}
QUERY = {"target_modules": ["q_proj"]}
GROWN = 310
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "plain": ("llama", ALL),
    "half": ("half", ALL),
    "rslora": ("llama", {**ALL, "use_rslora": True}),
    "patterns": (
        "llama",
        {
            **ALL,
            "rank_pattern": {"q_proj": 3, "^model.layers.1.mlp.up_proj": 7, "proj": 2},
            "alpha_pattern": {r"0\.self_attn\..*": 40, "v_proj": 1},
        },
    ),
    "conv1d": ("gpt2", {**ALL, "fan_in_fan_out": True}),
    "conv1d-undeclared": ("gpt2", ALL),
    "embedding": ("llama", {"target_modules": ["embed_tokens", "lm_head"]}),
    "dora": ("llama", {**ALL, "use_dora": True}),
    "dora-conv1d": ("gpt2", {**ALL, "use_dora": True, "fan_in_fan_out": True}),
    "dora-embedding": ("llama", {"target_modules": ["embed_tokens"], "use_dora": True}),
    "whole-modules": ("llama", {**QUERY, "modules_to_save": ["lm_head", "input_layernorm"]}),
    "biases": ("biased", {**QUERY, "bias": "all"}),
    "lora-bias": ("biased", {**QUERY, "lora_bias": True}),
    "tokens": ("llama", {**QUERY, "trainable_token_indices": [7, 2, 300]}),
    "tokens-by-module": ("llama", {**QUERY, "trainable_token_indices": {"embed_tokens": [1, 2], "lm_head": [5]}}),
    "tokens-tied": ("tied", {**QUERY, "trainable_token_indices": [7, 2]}),
    "grown": ("llama", {**QUERY, "modules_to_save": ["embed_tokens", "lm_head"]}),
    "grown-tied": ("tied", QUERY),
    "grown-tokens": ("tied", {**QUERY, "trainable_token_indices": [305, 306]}),
    "untied-head": ("tied", {**QUERY, "modules_to_save": ["lm_head"]}),
    "untied-embedding": ("tied", {**QUERY, "modules_to_save": ["embed_tokens"]}),
    "untied-lora": ("tied", {"target_modules": ["lm_head"]}),
    "kept-tied": ("tied", {**QUERY, "modules_to_save": ["embed_tokens"], "ensure_weight_tying": True}),
}
REFUSED = {
    "alora": LoraConfig(task_type="CAUSAL_LM", alora_invocation_tokens=[3, 4]),
    "pissa": LoraConfig(init_lora_weights="pissa"),
    "olora": LoraConfig(init_lora_weights="olora"),
    "prompt-tuning": PromptTuningConfig(task_type="CAUSAL_LM", num_virtual_tokens=4),
}


def save_base(kind: str, folder: Path) -> None:
    config, dtype = BASES[kind]
    model = AutoModelForCausalLM.from_config(config)
    for parameter in model.parameters():
        parameter.data.add_(torch.randn_like(parameter) * 0.02)
    model.to(dtype).save_pretrained(folder, max_shard_size="100KB")


def load_base(folder: Path, grows: bool) -> Any:
    model = AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)
    if grows:
        model.resize_token_embeddings(GROWN, mean_resizing=False)
    return model


def make_case(name: str, folder: Path) -> None:
    kind, options = CASES[name]
    grows = name.startswith("grown")
    save_base(kind, folder / "base")
    model = get_peft_model(load_base(folder / "base", grows), LoraConfig(r=5, lora_alpha=12, **options))
    for parameter in model.parameters():
        if parameter.requires_grad:
            parameter.data.add_(torch.randn_like(parameter) * 0.05)
    model.save_pretrained(folder / "adapter", save_embedding_layers=grows or "auto")

    base = load_base(folder / "base", grows)
    if name == "untied-lora":
        # The adapter was trained with the embedding unchanged, which merging into the shared matrix would lose.
        base.lm_head.weight = torch.nn.Parameter(base.lm_head.weight.detach().clone())
    merged = PeftModel.from_pretrained(base, folder / "adapter").merge_and_unload()
    save_file({key: it.clone().contiguous() for key, it in merged.state_dict().items()}, folder / "merged.safetensors")


def main(root: Path) -> None:
    torch.manual_seed(0)
    for name in CASES:
        make_case(name, root / "merged" / name)
    for name, config in REFUSED.items():
        folder = root / "refused" / name
        save_base("llama", folder / "base")
        get_peft_model(load_base(folder / "base", False), config).save_pretrained(folder / "adapter")


main(Path(sys.argv[1]))
