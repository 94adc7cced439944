"""Safetensors files, without numpy."""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple


class Tensor(NamedTuple):
    dtype: str
    shape: list[int]
    data: bytes


def load(path: Path) -> dict[str, Tensor]:
    content = path.read_bytes()
    start = 8 + int.from_bytes(content[:8], "little")
    tensors = {}
    for name, entry in json.loads(content[8:start]).items():
        if name == "__metadata__":
            continue
        begin, end = entry["data_offsets"]
        if start + end > len(content):
            raise ValueError(f"Tensor {name} lies past the end of {path}")
        tensors[name] = Tensor(entry["dtype"], entry["shape"], content[start + begin : start + end])
    return tensors


def load_folder(folder: Path) -> dict[str, Tensor]:
    return {name: tensor for path in sorted(folder.glob("*.safetensors")) for name, tensor in load(path).items()}


def save(path: Path, tensors: dict[str, Tensor]) -> None:
    entries = {}
    offset = 0
    for name, (dtype, shape, data) in tensors.items():
        entries[name] = {"dtype": dtype, "shape": shape, "data_offsets": [offset, offset + len(data)]}
        offset += len(data)
    header = json.dumps(entries).encode()
    header += b" " * (-len(header) % 8)
    with path.open("wb") as file:
        file.write(len(header).to_bytes(8, "little") + header)
        file.writelines(tensor.data for tensor in tensors.values())


def size(tensors: dict[str, Tensor]) -> int:
    return sum(len(tensor.data) for tensor in tensors.values())
