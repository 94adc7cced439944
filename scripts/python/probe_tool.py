"""Prints a converter's version and the models that it knows. It reads files, as importing would take many seconds."""

from __future__ import annotations

import json
import re
import sys
from importlib.metadata import distribution
from pathlib import Path

GENERATORS = ("MODEL_FOR_CAUSAL_LM_MAPPING_NAMES", "MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING_NAMES")


def file_of(package: str, path: str) -> Path:
    return Path(str(distribution(package).locate_file(path)))


def block_of(path: Path, name: str) -> str:
    """The lines of one assignment at the top level of a module."""
    found = re.search(rf"^{name} = .*?^[)}}]", path.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return found[0] if found else ""


def generators() -> list[tuple[str, str]]:
    """Each model type in transformers that generates text, with its architecture."""
    path = file_of("transformers", "transformers/models/auto/modeling_auto.py")
    return [pair for name in GENERATORS for pair in re.findall(r'"([\w-]+)",\s*"(\w+)"', block_of(path, name))]


def mlx_types() -> set[str]:
    aliases = re.findall(r'"([\w-]+)":', block_of(file_of("mlx-lm", "mlx_lm/utils.py"), "MODEL_REMAPPING"))
    return {it.stem for it in file_of("mlx-lm", "mlx_lm/models").glob("*.py")} | set(aliases)


def describe(package: str) -> dict[str, object]:
    pairs = generators()
    types = mlx_types() if package == "mlx-lm" else {model_type for model_type, _ in pairs}
    return {
        "version": distribution(package).version,
        "architectures": sorted({architecture for model_type, architecture in pairs if model_type in types}),
        "modelTypes": sorted(types),
    }


if __name__ == "__main__":
    print(json.dumps(describe(sys.argv[1])))
