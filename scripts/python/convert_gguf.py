"""Runs llama.cpp's converter with no way to run a model's code. Usage: convert_gguf.py CHECKOUT ARGUMENTS..."""

import os
import runpy
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NoReturn

from gguf_additions import Additions, install_additions, read_additions
from transformers import AutoConfig, AutoTokenizer, dynamic_module_utils


def main() -> None:
    checkout = Path(sys.argv.pop(1))
    # The converter trusts remote code for some models, and an auto_map can name code in any repo.
    for loader in (AutoConfig, AutoTokenizer):
        replace(loader, "from_pretrained", partial(without_remote_code, loader.from_pretrained))
    for name in ("get_cached_module_file", "get_class_in_module"):
        replace(dynamic_module_utils, name, refuse)
    sys.path[:0] = [str(checkout), str(checkout / "gguf-py")]
    additions = read_additions()
    install_additions(additions)
    adapt_converter(additions)
    runpy.run_path(str(checkout / "convert_hf_to_gguf.py"), run_name="__main__")


def adapt_converter(additions: Additions) -> None:
    """These modules import the checkout's, so they wait until it is on the path."""
    from gguf_accounting import install_accounting
    from gguf_corrections import install_corrections
    from gguf_rehearsal import install_rehearsal

    install_corrections(Path(sys.argv[1]), additions)
    if "GGUF_LEFT_OUT" in os.environ:
        install_accounting(Path(sys.argv[1]), Path(os.environ["GGUF_LEFT_OUT"]))
    if "GGUF_REHEARSAL" in os.environ:
        install_rehearsal()


def replace(owner: object, name: str, value: object) -> None:
    if not hasattr(owner, name):
        raise RuntimeError(f"this transformers has no {name}, so a model's code cannot be ruled out")
    setattr(owner, name, value)


def without_remote_code(load: Callable[..., object], *args: object, **options: object) -> object:
    return load(*args, **{**options, "trust_remote_code": False})


def refuse(*_args: object, **_options: object) -> NoReturn:
    raise RuntimeError("the model needs its own code, which is never run")


if __name__ == "__main__":
    main()
