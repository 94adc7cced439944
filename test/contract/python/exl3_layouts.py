"""Saves models in the other layouts that transformers loads. Usage: exl3_layouts.py OUT

Each OUT/NAME is a source. One in FP8 has a twin, OUT/NAME.meant, with its scales applied by torch.
"""

import json
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import families
import torch
import transformers
from safetensors.torch import load_file, save_file

OUT = Path(sys.argv[1])
BY_NAME = {it.name: it for it in families.FAMILIES}


def build(name, family, changes=None, original_format=True, **fields):
    family = replace(BY_NAME[family], config={**BY_NAME[family].config, **(changes or {})}, **fields)
    tokenizer = families.tokenizer_of(family.tokenizer)
    tokenizer.save_pretrained(OUT / name)
    model_class = getattr(transformers, family.architecture)
    torch.manual_seed(0)
    model = model_class(families.config_of(family, model_class.config_class, tokenizer))
    families.randomize(model)
    model.to(torch.bfloat16).save_pretrained(OUT / name, save_original_format=original_format)
    return OUT / name


def to_fp8(folder, pattern, block=128):
    twin = shutil.copytree(folder, folder.with_name(f"{folder.name}.meant"))
    stored = load_file(folder / "model.safetensors")
    meant = dict(stored)
    for name in [it for it in stored if re.search(pattern, it)]:
        weight = stored[name].float()
        # Scales far apart, so that taking the wrong one shows.
        scale = 2 ** (4 * torch.rand(*weight.shape[:-2], weight.shape[-2] // block, weight.shape[-1] // block) - 8)
        each = scale.repeat_interleave(block, -1).repeat_interleave(block, -2)
        stored[name], stored[f"{name}_scale_inv"] = (weight / each).to(torch.float8_e4m3fn), scale
        meant[name] = stored[name].float() * each
    save_file(stored, folder / "model.safetensors", {"format": "pt"})
    save_file(meant, twin / "model.safetensors", {"format": "pt"})
    config = json.loads((folder / "config.json").read_text())
    config["quantization_config"] = {"quant_method": "fp8", "weight_block_size": [block, block]}
    (folder / "config.json").write_text(json.dumps(config))


FUSED = r"experts\.\w+_proj$"
WIDE = {"moe_intermediate_size": 256}
transformers.logging.disable_progress_bar()
build("gemma3-unconverted", "gemma3", {"layer_types": ["sliding_attention", "full_attention"] * 3}, False)
build("gemma4-text", "gemma4", architecture="Gemma4ForCausalLM", outer=None)
build("qwen2-vl-unconverted", "qwen2-vl", original_format=False)
build("nemotron-h-unconverted", "nemotron-h", original_format=False)
build("qwen2-short-yarn", "qwen2", {"max_position_embeddings": 64})
build("qwen3-moe-fused", "qwen3-moe", WIDE, False)
to_fp8(build("qwen3-moe-fp8", "qwen3-moe", WIDE, False), FUSED)
to_fp8(build("qwen3-moe-fp8-small-blocks", "qwen3-moe", WIDE, False), FUSED, 64)
to_fp8(build("qwen35-moe-fp8", "qwen35-moe", WIDE, False), FUSED)
to_fp8(build("qwen3-vl-moe-fp8", "qwen3-vl-moe", WIDE), FUSED)
to_fp8(build("phi4-fp8", "phi4"), r"_proj\.weight$")
