"""Splits a Llama-like source into modules, and shares the bits out among their linears."""

from __future__ import annotations

import hashlib
import json
import math
import re
from pathlib import Path

from ..architecture.configs import ARCHITECTURES
from .convert_model import IS_RECENT
from .tensors import Tensor, load_folder

HEAD = "lm_head"
MUL1_MULTIPLIER = 0x83DCD12D


class Model:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.config = json.loads((folder / "config.json").read_text())
        self.architecture = self.config["architectures"][0]
        assert self.architecture in ARCHITECTURES, f"Unknown architecture {self.architecture} in {folder}/config.json"
        if not (folder / "tokenizer.json").exists():
            raise Exception("No such file or directory (os error 2)")

        self.tensors = load_folder(folder)
        text = {**self.config, **self.config.get("text_config", {})}
        prefix = "model.language_model" if any(".language_model." in name for name in self.tensors) else "model"
        self.layers = [f"{prefix}.layers.{index}" for index in range(text["num_hidden_layers"])]
        self.modules = [f"{prefix}.embed_tokens", *self.layers, f"{prefix}.norm", HEAD]
        self.has_mtp = bool(text.get("mtp_num_hidden_layers"))
        if text.get("tie_word_embeddings", True):
            self.tensors.setdefault(f"{HEAD}.weight", self.tensors[f"{prefix}.embed_tokens.weight"])

    def tensors_of(self, module: str) -> dict[str, Tensor]:
        return {name: tensor for name, tensor in self.tensors.items() if name.startswith(f"{module}.")}

    def allocate(self, target: float) -> tuple[dict[str, float], float]:
        """Each linear's bits, and their average: start below the target, and raise groups while they fit."""
        groups: dict[str, dict[str, int]] = {}
        for layer in self.layers:
            for name, tensor in self.tensors_of(layer).items():
                if is_linear(name, tensor):
                    together = re.sub(r"(gate|up)_proj", "gu", re.sub(r"[qkv]_proj", "qkv", name))
                    groups.setdefault(together, {})[name] = math.prod(padded(tensor))
        total = sum(sum(group.values()) for group in groups.values())
        step = 0.5 if IS_RECENT and target < 4 else 1
        base = target // step * step
        spent = base * total
        rates = {}
        for group in groups.values():
            cost = step * sum(group.values())
            fits = spent + cost <= target * total
            spent += cost if fits else 0
            rates.update(dict.fromkeys(group, base + step if fits else base))
        return rates, spent / total


def is_linear(name: str, tensor: Tensor) -> bool:
    return len(tensor.shape) == 2 and not name.endswith(("embed_tokens.weight", ".gate.weight"))


def padded(tensor: Tensor) -> list[int]:
    return [-(-size // 128) * 128 for size in tensor.shape]


def quantize(key: str, tensor: Tensor, bits: float, codebook: str) -> dict[str, Tensor]:
    """Noise of the right shape, which depends on the weights so that different sources give different files."""
    outputs, inputs = padded(tensor)
    noise = hashlib.shake_128(key.encode() + tensor.data).digest(int(inputs * outputs * bits / 8))
    result = {
        f"{key}.trellis": Tensor("I16", [inputs // 16, outputs // 16, int(16 * bits)], noise),
        f"{key}.suh": Tensor("F16", [inputs], bytes(2 * inputs)),
        f"{key}.svh": Tensor("F16", [outputs], bytes(2 * outputs)),
    }
    if codebook != "3inst":
        result[f"{key}.{codebook}"] = Tensor("I32", [], MUL1_MULTIPLIER.to_bytes(4, "little"))
    return result


def quantize_embedding(key: str, tensor: Tensor, bits: int) -> dict[str, Tensor]:
    rows, width = tensor.shape
    groups = -(-width // 256)
    words = groups * (1 + 16 * bits)
    return {
        f"{key}.trellis": Tensor("I16", [rows, words], bytes(2 * rows * words)),
        f"{key}.signs": Tensor("F16", [groups, 256], bytes(512 * groups)),
    }


def to_half(tensor: Tensor) -> Tensor:
    return (
        tensor if tensor.dtype in ("F16", "BF16") else Tensor("F16", tensor.shape, bytes(2 * math.prod(tensor.shape)))
    )
