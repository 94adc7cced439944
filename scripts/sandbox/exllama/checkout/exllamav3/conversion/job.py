"""The settings and the work folder, with upstream's rules for a resume."""

from __future__ import annotations

import json
import shutil
from argparse import Namespace
from pathlib import Path
from typing import Any

from .convert_model import IS_RECENT
from .tensors import Tensor, load, save

DEFAULTS = {"shard_size": 8192, "head_bits": 6, "mtp_bits": 4, "cal_rows": 250, "cal_cols": 2048}
FIXED_ON_RESUME = {"bits", "head_bits", "hq", "cal_rows", "cal_cols"} | (set() if IS_RECENT else {"mtp_bits"})


class RejectedError(Exception):
    pass


class Job:
    def __init__(self, args: dict[str, Any], next_module: int, resumed: bool) -> None:
        self.args = args
        self.work = Path(args["work_dir"])
        self.next_module = next_module
        self.resumed = resumed

    def load_checkpoint(self) -> None:
        load(self.work / "ckpt/state.safetensors")
        load(self.work / "ckpt/original_input_ids.safetensors")

    def save_checkpoint(self, next_module: int) -> None:
        print(" -- Saving checkpoint")
        new, current, old = (self.work / name for name in ("ckpt_new", "ckpt", "ckpt_old"))
        new.mkdir(exist_ok=True)
        write_json(new / "job.json", {"next_module_idx": next_module, "q_strategy": None, "bad_rows": []})
        # One short row stands for gigabytes of calibration state.
        save(new / "state.safetensors", {"tensor.0": Tensor("F32", [1, 8, 8], bytes(256))})
        save(new / "original_input_ids.safetensors", {"tensor.0": Tensor("I64", [1, 8], bytes(64))})
        shutil.rmtree(old, ignore_errors=True)
        current.rename(old)
        new.rename(current)


def prepare(given: Namespace) -> Job:
    check(given)
    work = Path(given.work_dir)
    args = json.loads((work / "args.json").read_text()) if given.resume else dict(DEFAULTS)
    for folder in ("qtensors", "ckpt", "images"):
        (work / folder).mkdir(parents=True, exist_ok=True)

    # The trap: a flag's default counts as given, so it replaces what the job began with.
    for name, value in vars(given).items():
        if value is None or name == "resume":
            continue
        if given.resume and value and args.get(name, value) != value:
            if name in FIXED_ON_RESUME:
                raise ValueError(f" ## Error: Resuming job with {name} = {args[name]}, cannot override with new value")
            print(f" !! Warning: Overriding {name} from existing job, was: {args[name]}, new value: {value}")
        if value or name not in args or not IS_RECENT:
            args[name] = value
    if "bits" not in args:
        raise ValueError(" ## Missing required argument: bits")

    if given.resume:
        next_module = json.loads((work / "ckpt/job.json").read_text())["next_module_idx"]
        print(" -- Resuming existing job")
        return Job(args, next_module, resumed=True)
    print(" -- Creating new job")
    write_json(work / "args.json", args)
    write_json(work / "ckpt/job.json", {"next_module_idx": 0, "q_strategy": None})
    for stale in (work / "qtensors").glob("*.safetensors"):
        stale.unlink()
    return Job(args, 0, resumed=False)


def check(given: Namespace) -> None:
    if not given.work_dir:
        raise RejectedError("Must specify --work_dir")
    if not given.resume and not (given.in_dir and given.out_dir):
        raise RejectedError("Must specify --in_dir and --out_dir, or --resume")
    if given.codebook not in ("mcg", "mul1", "3inst"):
        raise RejectedError("Codebook must be 'mcg', 'mul1' or '3inst'")
    if given.bits is not None and not 1 <= given.bits <= 8:
        raise RejectedError("--bits must be between 1 and 8")
    if given.head_bits not in (None, 16, 1.5, 2.5, 3.5, *range(1, 9)):
        raise RejectedError("--head_bits must be between 1 and 8, or 16")
    for path in (getattr(given, name, None) for name in ("recipe", "cal_data")):
        if path and not Path(path).is_file():
            raise RejectedError(f"File not found: {path}")
    if IS_RECENT and given.bits is None and not given.resume:
        raise RejectedError("Specify either --bits or --recipe")


def write_json(path: Path, value: object) -> None:
    path.write_text(json.dumps(value, indent=4))
