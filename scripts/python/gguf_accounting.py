"""Lists the source's tensors from which llama.cpp's converter makes nothing. The checkout must be on the path.

The converter is lazy: a tensor that it will write is a tree of operations, whose leaves are the source's tensors.
"""

import json
from pathlib import Path
from typing import Any

from gguf import GGUFWriter
from gguf.lazy import LazyBase
from gguf.utility import LocalTensor, SafetensorsLocal
from gguf_corrections import Original, wrap


def install_accounting(model_dir: Path, report: Path) -> None:
    used: set[tuple[str, int]] = set()

    def place_of(tensor: LocalTensor) -> tuple[str, int]:
        return tensor.data_range.filename.name, tensor.data_range.offset

    def read(tensor: LocalTensor, read_bytes: Original) -> object:
        used.add(place_of(tensor))
        return read_bytes(tensor)

    def add(writer: object, add_tensor: Original, name: str, tensor: object, *args: object, **options: object) -> None:
        used.update(map(place_of, leaves_of(tensor)))
        add_tensor(writer, name, tensor, *args, **options)

    def finish(writer: object, write_header: Original, *args: object, **options: object) -> None:
        stored = [
            it for path in sorted(model_dir.glob("*.safetensors")) for it in SafetensorsLocal(path).tensors.items()
        ]
        report.write_text(json.dumps([name for name, tensor in stored if place_of(tensor) not in used]))
        write_header(writer, *args, **options)

    wrap(LocalTensor, "mmap_bytes", read)
    wrap(GGUFWriter, "add_tensor", add)
    wrap(GGUFWriter, "write_header_to_file", finish)


def leaves_of(root: object) -> list[LocalTensor]:
    leaves: list[LocalTensor] = []
    waiting: list[Any] = [root]
    # Each is kept, so that no other object can get its id.
    seen: dict[int, object] = {}
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            continue
        seen[id(node)] = node
        if isinstance(node, LocalTensor):
            leaves.append(node)
        elif isinstance(node, LazyBase):
            waiting += [*node._args, *node._kwargs.values()]
        elif isinstance(node, list | tuple):
            waiting += node
    return leaves
