"""Loads prepared copies with ExLlamaV3 and their sources with transformers, and says where the two differ.

Usage: exl3_agreement.py CASES_FILE. A case is a name, a source folder and a prepared folder.
"""

import contextlib
import json
import re
import sys
import traceback
from pathlib import Path

import exl3_cpu
import torch
import transformers

# transformers names this class in its annotations, and the shim replaces it with a function.
stream = torch.cuda.Stream
exl3_cpu.install()
torch.cuda.Stream = stream
import rehearse_exl3  # noqa: E402
from exllamav3 import Config, Model  # noqa: E402
from exllamav3.modules import Embedding, LayerNorm, Linear, RMSNorm  # noqa: E402
from exllamav3.util.rope import RoPE  # noqa: E402

# Where the stored names differ from those of transformers' modules.
ALIASES = {"block_sparse_moe": "mlp", "w1": "gate_proj", "w3": "up_proj", "w2": "down_proj"}


def compare(source, prepared):
    saved = json.loads(Path(source, "config.json").read_text())
    reference = getattr(transformers, saved["architectures"][0]).from_pretrained(source, dtype=torch.float32)
    config = Config.from_directory(prepared)
    model = Model.from_config(config)
    modules = [it for module in model.modules for it in module]
    result = {**compare_weights(modules, weights_of(reference)), **compare_attention(modules, reference)}
    result["rehearsal"] = rehearse_exl3.rehearse(prepared)
    if "vision_config" in saved:
        rehearse_exl3.serve_shapes(config.stc)
        for module in Model.from_config(config, component="vision").modules:
            rehearse_exl3.load(module)
    return result


def compare_weights(modules, expected):
    """The largest relative error, and the matrices of transformers that have no counterpart."""
    errors = {}
    for module in modules:
        if not isinstance(module, Linear | Embedding | RMSNorm | LayerNorm) or getattr(module, "unweighted", False):
            continue
        module.load(exl3_cpu.CPU)
        if isinstance(module, Linear):
            rows, columns = module.out_features_unpadded, module.in_features_unpadded
            bias = None if module.inner.bias is None else module.inner.bias[:rows]
            found = {"weight": module.inner.weight.T[:rows, :columns], "bias": bias}
        else:
            found = {"weight": module.embedding.weight if isinstance(module, Embedding) else module.weight}
        for kind, tensor in found.items():
            name = short_name(f"{getattr(module, 'tensor_key', module.key).removesuffix('.weight')}.{kind}")
            if tensor is not None:
                right = expected[name if name in expected else name.removesuffix(".weight")]
                errors[name] = ((tensor.float() - right).norm() / right.norm()).item()
    # Latent attention keeps kv_b_proj as a plain tensor. The rehearsal shows that it is read.
    projections = [it for it in expected if re.search(r"(?<!kv_b)_proj\.(weight|bias)$|embed|lm_head", it)]
    worst = max(errors, key=errors.get)
    return {"weightError": errors[worst], "worst": worst, "unmatched": [it for it in projections if it not in errors]}


def short_name(name):
    name = re.sub(r"^((model|language_model|backbone)\.)+", "", name)
    return ".".join(ALIASES.get(it, it) for it in name.split("."))


def weights_of(reference):
    """The language model's weights, outputs first, with those that transformers fuses taken apart."""
    text = reference.config.get_text_config()
    weights = {}
    for name, tensor in reference.state_dict().items():
        name = short_name(name)
        if re.search("vision|visual|multi_modal", name):
            continue
        stem, experts = name.split(".experts.")[0], re.search(r"\.experts\.(\w+?)_proj(_bias)?$", name)
        if experts:
            is_gpt_oss = text.model_type == "gpt_oss"
            for index, one in enumerate(tensor):
                one = one.T if is_gpt_oss and one.ndim == 2 else one
                halves = (one[::2], one[1::2]) if is_gpt_oss else one.chunk(2)
                parts = zip(("gate", "up"), halves, strict=True) if experts[1] == "gate_up" else [(experts[1], one)]
                for part, value in parts:
                    weights[f"{stem}.experts.{index}.{part}_proj.{'bias' if experts[2] else 'weight'}"] = value
        elif name.endswith("gate_up_proj.weight"):
            weights[name.replace("gate_up", "gate")], weights[name.replace("gate_up", "up")] = tensor.chunk(2)
        elif name.endswith("qkv_proj.weight"):
            keys = (len(tensor) - text.hidden_size) // 2
            for part, value in zip("qkv", tensor.split([text.hidden_size, keys, keys]), strict=True):
                weights[name.replace("qkv", part)] = value
        else:
            weights[name] = tensor
    return weights


def compare_attention(modules, reference):
    """Each rotating layer's frequencies and their scale, against those that transformers gives that layer."""
    rotary = [it for name, it in reference.named_modules() if name.endswith(("rotary_emb", "pos_emb"))]
    rotary = [it for it in rotary if "Vision" not in type(it).__name__ and "Pixtral" not in type(it).__name__]
    types = getattr(reference.config.get_text_config(), "layer_types", None)
    errors = []
    for module in modules:
        if not getattr(module, "rope_settings", None) or not hasattr(module, "layer_idx"):
            continue
        prefix = f"{types[module.layer_idx]}_" if not hasattr(rotary[0], "inv_freq") else ""
        frequencies, scale = (getattr(rotary[0], prefix + it) for it in ("inv_freq", "attention_scaling"))
        rope = RoPE("cpu", module.rope_settings)
        errors.append(((rope.inv_freq - frequencies).abs() / frequencies.clamp(min=1e-30)).max().item())
        errors.append(abs(rope.attn_factor / scale - 1))
    return {"ropeError": max(errors, default=0), "rotatingLayers": len(errors) // 2}


def answer(case):
    try:
        return compare(case["source"], case["prepared"])
    except Exception:
        return {"error": traceback.format_exc(limit=-3)}


transformers.logging.disable_progress_bar()
with contextlib.redirect_stdout(sys.stderr), torch.inference_mode():
    answers = {case["name"]: answer(case) for case in json.loads(Path(sys.argv[1]).read_text())}
print(json.dumps(answers))
