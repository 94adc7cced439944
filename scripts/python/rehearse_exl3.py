"""Loads a model's skeleton with ExLlamaV3, on torch's meta device, where a tensor has a shape and no memory.

An error is reported only if it is the model's. Any other ends the script without an answer.
"""

from __future__ import annotations

import importlib
import json
import re
import struct
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import MagicMock

from exchange import serve

# What the loader raises for a setting or a file that it cannot use.
COMPLAINTS = (AssertionError, FileNotFoundError, KeyError, NotImplementedError, TypeError, ValueError)
MISSING = re.compile(r"Required tensor \S+ not found|No tensors found for \S+")
PLAIN_LLAMA = {
    "architectures": ["LlamaForCausalLM"], "hidden_size": 128, "intermediate_size": 128, "vocab_size": 128,
    "num_attention_heads": 1, "num_hidden_layers": 1, "rms_norm_eps": 1e-5, "hidden_act": "silu",
}  # fmt: skip


class UnreadableError(Exception):
    """The model lacks a tensor, or has one of the wrong shape."""


def rehearse(folder: str) -> dict[str, object]:
    # The compiled extension needs a GPU, and importing it may start a build. Loading only hands it tensors to keep.
    sys.modules.setdefault("exllamav3.ext", MagicMock())
    exllama = importlib.import_module("exllamav3")
    try:
        config, models = build(exllama, folder)
    except COMPLAINTS as error:
        check_installation(exllama)
        return {"part": "config", "error": f"{type(error).__name__}: {error}"}

    read = serve_shapes(config.stc)
    try:
        followed = [load(module) for model in models for module in model.modules]
    except UnreadableError as error:
        return {"part": "weights", "error": str(error)}

    if not models[0].caps.get("uncalibrated_quantize"):
        try:
            exllama.Tokenizer.from_config(config)
        except Exception as error:
            # The tokenizers library raises the base class itself.
            if type(error) is not Exception:
                raise
            return {"part": "tokenizer", "error": str(error)}
    return {"unread": sorted(set(config.stc.tensor_file_map) - read) if all(followed) else []}


def build(exllama: Any, folder: str) -> tuple[Any, list[Any]]:  # noqa: ANN401
    """The config, and the parts that the converter quantizes. It only copies a vision tower."""
    config = exllama.Config.from_directory(folder)
    models = [exllama.Model.from_config(config, component=it) for it in ("text", "mtp") if it in config.model_classes]
    rope = importlib.import_module("exllamav3.util.rope")
    for settings in vars(config).values():
        if isinstance(settings, rope.RopeSettings):
            rope.RoPE("cpu", settings)
    return config, models


def check_installation(exllama: Any) -> None:  # noqa: ANN401
    """Raises if a model that is known to be good fails as well."""
    header = json.dumps({"unused": {"dtype": "U8", "shape": [1], "data_offsets": [0, 1]}}).encode()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.json").write_text(json.dumps(PLAIN_LLAMA))
        Path(folder, "model.safetensors").write_bytes(struct.pack("<Q", len(header)) + header + b"\0")
        build(exllama, folder)


def serve_shapes(tensors: Any) -> set[str]:  # noqa: ANN401
    """Makes the collection hand out tensors without data. The returned set fills with the names asked for."""
    torch = importlib.import_module("torch")
    convert_dtype = importlib.import_module("exllamav3.loader.safetensors").convert_dtype
    read: set[str] = set()

    def get_tensor(key: str, _device: object = None, optional: bool = False, **options: Any) -> object:  # noqa: ANN401
        if not tensors.has_tensor(key):
            if optional:
                return None
            raise UnreadableError(f"{key} is missing")
        read.add(key)
        entry = tensors.file_headers[tensors.tensor_file_map[key]][key]
        shape = entry["shape"][0 if options.get("fidx") is None else 1 :]
        shape = shape[::-1] if options.get("transpose") else shape
        room = options.get("pad_to") or shape
        if len(room) != len(shape) or any(size > limit for size, limit in zip(shape, room, strict=True)):
            raise UnreadableError(f"{key} has the shape {entry['shape']}, which is larger than config.json says")
        is_wide = entry["dtype"] in ("BF16", "F32")
        return torch.empty(room, dtype=torch.half if is_wide else convert_dtype(entry["dtype"])[0], device="meta")

    tensors.get_tensor = get_tensor
    return read


def load(module: Any) -> bool:  # noqa: ANN401
    """Whether the module's loading could be followed to its end."""
    try:
        module.load(importlib.import_module("torch").device("meta"))
    except UnreadableError:
        raise
    except Exception as error:
        if missing := MISSING.match(str(error)):
            raise UnreadableError(missing[0]) from error
        # It wanted a tensor's values or a GPU. Its parts can still be checked.
        print(f"{module.key}: {error!r}", file=sys.stderr)
        for part in module.modules:
            load(part)
        return False
    return True


if __name__ == "__main__":
    serve({"rehearse": rehearse})
