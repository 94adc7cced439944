"""Saves the other layouts that transformers loads, in the folders that families.py uses. Usage: gguf_layouts.py OUT"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import torch
import transformers
from families import FAMILIES, ROUTED, save_model, save_reference
from safetensors.torch import load_file, save_file
from transformers.integrations.mxfp4 import convert_moe_packed_tensors

OUT = Path(sys.argv[1])
BY_NAME = {it.name: it for it in FAMILIES}


def build(name, family, pack=None, quantization=None, **options):
    """`pack` gives the tensors to store in place of one, and the values that they stand for."""
    folder = OUT / name
    save_model(family, folder, **options)
    path = folder / "model" / "model.safetensors"
    packed = {key: (pack and pack(key, it)) or ({key: it}, it) for key, it in load_file(path).items()}
    save_file({key: meant.clone().contiguous() for key, (_, meant) in packed.items()}, path, {"format": "pt"})
    save_reference(family, folder)
    if pack:
        stored = {key: it.clone() for parts, _ in packed.values() for key, it in parts.items()}
        save_file(stored, path, {"format": "pt"})
        config = path.with_name("config.json")
        config.write_text(json.dumps({**json.loads(config.read_text()), "quantization_config": quantization}))


def mxfp4(name, weight):
    if not name.endswith(("experts.gate_up_proj", "experts.down_proj")):
        return None
    experts, inputs, outputs = weight.shape
    blocks = torch.randint(256, (experts, outputs, inputs // 32, 16), dtype=torch.uint8)
    scales = torch.randint(120, 124, blocks.shape[:-1], dtype=torch.uint8)
    return {f"{name}_blocks": blocks, f"{name}_scales": scales}, convert_moe_packed_tensors(blocks, scales)


def fp8(name, weight):
    if not name.endswith("_proj.weight"):
        return None
    scales = 2 ** (4 * torch.rand(weight.shape[0] // 64, weight.shape[1] // 64) - 8)
    each = scales.repeat_interleave(64, 0).repeat_interleave(64, 1)
    stored = (weight / each).to(torch.float8_e4m3fn)
    return {name: stored, f"{name}_scale_inv": scales}, stored.float() * each


nemotron = BY_NAME["nemotron-h"]
with_experts = {
    **nemotron.config, **ROUTED, "moe_shared_expert_intermediate_size": 128,
    "layers_block_type": ["mamba", "moe", "attention", "moe"],
}  # fmt: skip
transformers.logging.disable_progress_bar()
build("gpt-oss-mxfp4", BY_NAME["gpt-oss"], mxfp4, {"quant_method": "mxfp4"})
build("phi4-fp8", BY_NAME["phi4"], fp8, {"quant_method": "fp8", "weight_block_size": [64, 64]})
build("gemma4-text", replace(BY_NAME["gemma4"], architecture="Gemma4ForCausalLM", outer=None))
build("nemotron-h-moe", replace(nemotron, config=with_experts))
build("qwen3-moe-fused", replace(BY_NAME["qwen3-moe"], tokenizer="gpt2"), save_original_format=False)
build("mixtral-fused", BY_NAME["mixtral"], save_original_format=False)
build("glm4-moe-fused", BY_NAME["glm4-moe"], save_original_format=False)
build("gemma3-own-vocabulary", replace(BY_NAME["gemma3-text"], tokenizer="gemma4"))
