"""As much of torch as doctor asks about. It is installed as torch.py beside the stand-in's convert.py."""

from pathlib import Path
from types import SimpleNamespace

GPUS = [row.split(", ")[1] for row in (Path(__file__).parent / "bin/gpus.csv").read_text().splitlines()]


def init() -> None:
    if not GPUS:
        raise RuntimeError("No CUDA GPUs are available")


__version__ = "2.10.0+cu128"
version = SimpleNamespace(cuda="12.8")
cuda = SimpleNamespace(init=init, device_count=lambda: len(GPUS), get_device_name=lambda index: GPUS[index])
