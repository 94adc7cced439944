"""Loads a folder in transformers as our scripts need it. It runs none of the model's code."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
import transformers
from safetensors import safe_open
from torch.nn import functional
from torch.overrides import TorchFunctionMode

# These take several tensors of one type, and hold nearly all the work.
PRODUCTS = {
    *(functional.linear, functional.conv1d, functional.scaled_dot_product_attention),
    *(functional.layer_norm, functional.group_norm),
    *(torch.matmul, torch.Tensor.matmul, torch.Tensor.__matmul__, torch.bmm, torch.addmm, torch.einsum),
}


def with_index(folder: Path, linked: Path) -> Path:
    """A working copy has no index, and transformers finds shards only through one."""
    names: dict[str, str] = {}
    for path in folder.iterdir():
        (linked / path.name).symlink_to(path)
        if path.suffix == ".safetensors":
            with safe_open(path, "pt") as file:
                names |= dict.fromkeys(file.keys(), path.name)
    index = linked / "model.safetensors.index.json"
    index.unlink(missing_ok=True)
    index.write_text(json.dumps({"metadata": {}, "weight_map": names}))
    if len(set(names.values())) > 1 and (linked / "model.safetensors").exists():
        (linked / "model.safetensors").rename(linked / "first.safetensors")
        index.write_text(index.read_text().replace('"model.safetensors"', '"first.safetensors"'))
    return linked


def stored_type(source: Path) -> torch.dtype:
    """That of most of the weights, which the config's type may not be. Types of fewer bits are widened to BF16."""
    counts: Counter[str] = Counter()
    for path in source.glob("*.safetensors"):
        with safe_open(path, "pt") as file:
            for tensor in map(file.get_slice, file.keys()):
                counts[tensor.get_dtype()] += math.prod(tensor.get_shape())
    return {"F16": torch.float16, "F32": torch.float32}.get(counts.most_common(1)[0][0], torch.bfloat16)


def class_of(source: Path) -> Any:  # noqa: ANN401
    config = transformers.AutoConfig.from_pretrained(source, trust_remote_code=False)
    return getattr(transformers, (config.architectures or [""])[0], transformers.AutoModelForCausalLM)


class SinglePrecision(TorchFunctionMode):
    """Multiplies in 32 bits while the weights stay in 16. Most CPUs are many times slower in 16 bits.

    With `keeps_type`, each result is rounded as a GPU would round it. Without, the activations stay in 32 bits.
    """

    def __init__(self, keeps_type: bool) -> None:
        super().__init__()
        self.keeps_type = keeps_type

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: object,
        args: Sequence[object] = (),
        kwargs: Mapping[str, object] | None = None,
    ) -> object:
        kwargs = kwargs or {}
        if func is functional.embedding and not self.keeps_type:
            return widened(func(*args, **kwargs))
        first = next((it for it in args if isinstance(it, torch.Tensor)), None)
        if func not in PRODUCTS or first is None or "out" in kwargs:
            return func(*args, **kwargs)
        result = func(*map(widened, args), **{name: widened(it) for name, it in kwargs.items()})
        return result.to(first.dtype) if self.keeps_type else result


def widened(value: object) -> object:
    is_half = isinstance(value, torch.Tensor) and value.dtype in (torch.float16, torch.bfloat16)
    return value.float() if isinstance(value, torch.Tensor) and is_half else value
