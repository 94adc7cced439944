"""Reads orders.json, and keeps a journal of what happened. Files, because the engine scrubs the environment."""

from __future__ import annotations

import json
import os
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
JOURNAL = ROOT / "journal.jsonl"
RELEASED = ROOT / "released"
# The second layer, so that a checkpoint can come before it.
DEFAULT_MODULE = 2


class Faults:
    def __init__(self, bits: float) -> None:
        path = ROOT / "orders.json"
        self.orders = json.loads(path.read_text()) if path.exists() else {}
        self.faults = [it for it in self.orders.get("faults", []) if it.get("bits") in (None, bits)]
        self.id = os.urandom(8).hex()

    def record(self, **facts: object) -> None:
        with JOURNAL.open("ab", buffering=0) as journal:
            journal.write(json.dumps({"run": self.id, **facts}).encode() + b"\n")

    def fires(self, kind: str, module: int | None = None, is_last: bool = False) -> bool:
        for fault in self.faults:
            at = fault.get("atModule", DEFAULT_MODULE)
            if fault["kind"] != kind or not (module is None or module == at or (is_last and at > module)):
                continue
            fired = JOURNAL.read_text().count(fault["id"]) if JOURNAL.exists() else 0
            if fired < fault.get("times", sys.maxsize):
                self.record(fired=fault["id"])
                return True
        return False


def wait_for(path: Path | None) -> None:
    while path is None or not path.exists():
        # A test that has cleaned up must leave no process behind.
        if not JOURNAL.exists():
            os._exit(1)
        time.sleep(0.01)
