"""Answers in place of the real loader: it wants a final norm, and otherwise does as the orders say."""

from __future__ import annotations

import json
import os
import struct
import sys
from pathlib import Path

from .faults import RELEASED, ROOT, Faults, wait_for


def answer(request_path: str, answer_path: str) -> None:
    folder = Path(json.loads(Path(request_path).read_bytes())["folder"])
    faults = Faults(0)
    with (ROOT / "rehearsals.jsonl").open("a") as journal:
        print(
            json.dumps({"files": sorted(os.listdir(folder)), "gpus": os.getenv("CUDA_VISIBLE_DEVICES")}), file=journal
        )
    if faults.fires("rehearsal-hold"):
        wait_for(RELEASED)
    if faults.fires("rehearsal-crash"):
        print("ModuleNotFoundError: No module named 'torch'", file=sys.stderr, flush=True)
        os._exit(1)

    names = [name for path in folder.glob("*.safetensors") for name in tensor_names(path)]
    value: dict[str, object] = {"unread": [name for name in names if ".unknown_" in name]}
    if faults.fires("rehearsal-rejected"):
        value = {"part": "config", "error": "ValueError: Unknown rope_type: dynamic"}
    elif not any(name.endswith("model.norm.weight") for name in names):
        value = {"part": "weights", "error": "model.norm.weight is missing"}
    Path(answer_path).write_text(json.dumps({"value": value}))


def tensor_names(path: Path) -> list[str]:
    with path.open("rb") as file:
        return list(json.loads(file.read(struct.unpack("<Q", file.read(8))[0])))
