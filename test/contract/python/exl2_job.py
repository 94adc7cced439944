"""Runs ExLlamaV2's own arguments, job file, stage loop and status lines. The stages, which need a GPU, are left out."""

import os
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import MagicMock

conversion = Path(os.environ["PYTHONPATH"], "exllamav2", "conversion")
print_stage = runpy.run_path(str(conversion / "bot_status.py"))["print_stage"]


def stage(name: str) -> Callable[..., None]:
    def run(job: dict[str, Any], *_: object) -> None:
        if os.environ.get("DIE_AT") == name:
            sys.exit(1)
        print_stage(job, name, 1, 2)

    return run


fake: Any = MagicMock(
    measure_quant=stage("Measuring"),
    optimize=stage("Optimizing"),
    quant=stage("Quantizing"),
    compile_model=stage("Compiling"),
)
stages = [f"exllamav2.conversion.{it}" for it in ("tokenize", "measure", "quantize", "optimize", "compile")]
sys.modules.update(dict.fromkeys(["torch", "exllamav2", "exllamav2.architecture", *stages], fake))
qparams: Any = SimpleNamespace(**runpy.run_path(str(conversion / "qparams.py")))
sys.modules["exllamav2.conversion.qparams"] = qparams

sys.argv = sys.argv[2:]
runpy.run_path(str(conversion.parents[1] / f"{sys.argv[0].replace('.', '/')}.py"))
