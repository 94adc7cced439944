"""Reports what this interpreter can offer ExLlamaV3's converter. Usage: probe_exl3.py CHECKOUT

Each finding is printed as soon as it is known, so a native crash loses only the later ones.
"""

from __future__ import annotations

import importlib
import importlib.metadata
import importlib.util
import json
import os
import platform
import shutil
import sys
import warnings
from collections.abc import Callable
from pathlib import Path


def main(checkout: str) -> None:
    # Read first, because a build leaves metadata in the checkout that would hide the installed package's.
    built_from = installed_version()
    sys.path[0] = checkout  # as when convert.py runs
    report("python", platform.python_version)
    if not report("torch", torch_build):
        return
    report("cuda", cuda_devices)
    # Importing without a built extension starts a compile, which leaves a stale lock if it is interrupted.
    spec = importlib.util.find_spec("exllamav3_ext")
    if spec is None or not spec.has_location:
        report("missingTools", missing_tools)
    elif report("extension", lambda: load_extension(built_from)):
        report("converter", lambda: importlib.import_module("exllamav3.conversion.convert_model").__name__)


def report(name: str, find: Callable[[], object]) -> bool:
    finding: dict[str, object]
    try:
        finding = {"value": find()}
    except Exception as error:
        finding = {"error": f"{type(error).__name__}: {error}"}
    print(f"\nfinding {json.dumps({name: finding})}", flush=True)
    return "value" in finding


def installed_version() -> str | None:
    try:
        return importlib.metadata.version("exllamav3")
    except importlib.metadata.PackageNotFoundError:
        return None


def torch_build() -> dict[str, str | None]:
    torch = importlib.import_module("torch")
    return {"version": str(torch.__version__), "cuda": torch.version.cuda}


def cuda_devices() -> list[str]:
    cuda = importlib.import_module("torch").cuda
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cuda.init()  # unlike is_available(), it says why not
    return [cuda.get_device_name(index) for index in range(cuda.device_count())]


def load_extension(built_from: str | None) -> dict[str, str | None]:
    importlib.import_module("exllamav3_ext")
    return {"builtFrom": built_from}


def missing_tools() -> list[str]:
    home = importlib.import_module("torch.utils.cpp_extension").CUDA_HOME
    tools = {
        "nvcc": home and shutil.which("nvcc", path=Path(home, "bin")),
        "ninja": shutil.which("ninja"),
        "a C++ compiler": shutil.which(os.environ.get("CXX", "c++")),
    }
    return [name for name, path in tools.items() if not path]


if __name__ == "__main__":
    main(sys.argv[1])
