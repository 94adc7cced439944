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


def load(source: Path, linked: Path) -> tuple[Any, dict[str, Any]]:
    """mlx-lm reads only weight files whose names start with "model"."""
    for at, path in enumerate(source.glob("*.safetensors")):
        (linked / f"model-{at}.safetensors").symlink_to(path.resolve())
    (linked / "config.json").symlink_to((source / "config.json").resolve())
    try:
        model, config = utils.load_model(linked, lazy=True, trust_remote_code=False)
    except (KeyError, TypeError, ValueError) as error:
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
    serve({"convert": convert})
