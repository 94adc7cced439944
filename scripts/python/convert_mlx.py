"""Quantizes a model with mlx-lm's own rounding. It runs none of the model's code."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Any, TypedDict

import mlx.core as mx
from exchange import CannotRunError, report_progress, serve
from mlx.utils import tree_flatten, tree_map_with_path
from mlx_lm import utils

GROUP_SIZE = 64
UNQUANTIZED_BITS = 16
Weights = dict[str, mx.array]


class Widths(TypedDict):
    narrow: int
    wide: int
    head: int
    # Of the weights outside the head. Modules with these names get the wider type first.
    wide_share: float
    favoured: list[str]


def convert(source_dir: str, out_dir: str, widths: Widths) -> None:
    shutil.rmtree(out_dir)
    with tempfile.TemporaryDirectory() as linked:
        model, config = load(Path(source_dir), Path(linked))
        bits = bits_by_module(model, widths)
        family_rule = getattr(model, "quant_predicate", None) or (lambda *_: True)

        def scheme_of(path: str, module: object) -> object:
            # A family has rules of its own for its routers.
            if (rule := family_rule(path, module)) is not True:
                return rule
            return bits[path] < UNQUANTIZED_BITS and {"group_size": GROUP_SIZE, "bits": bits[path]}

        model, config = utils.quantize_model(model, config, GROUP_SIZE, widths["narrow"], quant_predicate=scheme_of)
        report_progress(1, 2)
        utils.save_model(out_dir, model, donate_model=True)
    utils.save_config(config, Path(out_dir, "config.json"))


def rehearse(source_dir: str) -> None:
    """Loading reads only the headers, until a weight is used."""
    with tempfile.TemporaryDirectory() as linked:
        load(Path(source_dir), Path(linked))


def load(source: Path, linked: Path) -> tuple[Any, dict[str, Any]]:
    """mlx-lm reads only weight files whose names start with "model"."""
    for at, path in enumerate(source.glob("*.safetensors")):
        (linked / f"model-{at}.safetensors").symlink_to(path.resolve())
    (linked / "config.json").symlink_to((source / "config.json").resolve())
    try:
        model, config = utils.load_model(linked, lazy=True, trust_remote_code=False, get_model_classes=classes_of)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise CannotRunError(f"mlx-lm does not load it ({' '.join(str(error).split())})") from error

    # Single precision would double the scales and the unquantized tensors, and slow the model down.
    weights = [it for _, it in tree_flatten(model.parameters())]
    if max(weights, key=lambda it: it.size).dtype == mx.float32:
        may_cast = getattr(model, "cast_predicate", lambda _: True)
        model.update(
            tree_map_with_path(
                lambda path, it: it.astype(mx.bfloat16) if it.dtype == mx.float32 and may_cast(path) else it,
                model.parameters(),
            )
        )
    return model, config


def classes_of(config: dict[str, Any]) -> tuple[type, type]:
    """transformers 5 saves some families' experts in another layout than that of the original, which mlx-lm reads."""
    model_class, settings_class = utils._get_classes(config)

    def sanitize(model: object, weights: Weights) -> object:
        if config["model_type"] == "qwen3_5_moe":
            stack_experts(weights)
        if config["model_type"] == "qwen3_vl_moe":
            turn_experts(weights, config["text_config"]["hidden_size"])
        return model_class.sanitize(model, weights) if hasattr(model_class, "sanitize") else weights

    return type("Model", (model_class,), {"sanitize": sanitize}), settings_class


def stack_experts(weights: Weights) -> None:
    for first in [it for it in weights if it.endswith(".experts.0.up_proj.weight")]:
        stem = first.removesuffix("0.up_proj.weight")
        count = sum(it.startswith(stem) for it in weights) // 3
        gate, up, down = (
            mx.stack([weights.pop(f"{stem}{at}.{name}_proj.weight") for at in range(count)])
            for name in ("gate", "up", "down")
        )
        weights |= {f"{stem}gate_up_proj": mx.concatenate([gate, up], axis=-2), f"{stem}down_proj": down}


def turn_experts(weights: Weights, hidden: int) -> None:
    for name in [name for name, it in weights.items() if name.endswith(".gate_up_proj") and it.shape[1] != hidden]:
        for stack in (name, name.replace("gate_up_proj", "down_proj")):
            weights[stack] = weights[stack].swapaxes(1, 2)


def bits_by_module(model: Any, widths: Widths) -> dict[str, int]:  # noqa: ANN401
    sizes = {path: it.weight.size for path, it in model.named_modules() if hasattr(it, "to_quantized")}
    heads = [it for it in sizes if it.endswith("lm_head")] or [it for it in sizes if it.endswith("embed_tokens")]
    body = [it for it in sizes if it not in heads]
    bits = dict.fromkeys(body, widths["narrow"]) | dict.fromkeys(heads, widths["head"])

    left = widths["wide_share"] * sum(sizes[it] for it in body)
    for path in sorted(body, key=lambda it: [name in it for name in [*widths["favoured"], ""]].index(True)):
        if sizes[path] <= left:
            bits[path] = widths["wide"]
            left -= sizes[path]
    return bits


if __name__ == "__main__":
    serve({"convert": convert, "rehearse": rehearse})
