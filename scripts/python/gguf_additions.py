"""Adds the metadata that llama.cpp's converter leaves out, just before it writes the header."""

import json
import os
from pathlib import Path
from typing import TypedDict

BOS_KEY = "tokenizer.ggml.add_bos_token"
EOS_KEY = "tokenizer.ggml.eos_token_id"
LICENSE_KEY = "general.license"


class Additions(TypedDict, total=False):
    stopTokens: list[int]
    stopKeys: list[str]
    templates: dict[str, str | list[str]]
    preTokenizer: str
    addsBos: bool
    poolingType: int
    license: str


def read_additions() -> Additions:
    """There are none unless GGUF_ADDITIONS names a file."""
    path = os.environ.get("GGUF_ADDITIONS")
    return json.loads(Path(path).read_text(encoding="utf-8")) if path else {}


def install_additions(additions: Additions) -> None:
    """The checkout's gguf package must be on the path."""
    if not additions:
        return
    from gguf import GGUFWriter

    write_header = GGUFWriter.write_header_to_file

    def add_and_write(writer: GGUFWriter, path: Path | None = None) -> None:
        values = writer.kv_data[0]
        placed = {values[key].value for key in [EOS_KEY, *additions["stopKeys"]] if key in values}
        waiting = [token for token in additions["stopTokens"] if token not in placed]
        for key in additions["stopKeys"]:
            if waiting and key not in values:
                writer.add_uint32(key, waiting.pop(0))
        if waiting:
            print("Stop tokens without a key:", ", ".join(map(str, waiting)))
        for key, value in additions["templates"].items():
            values.pop(key, None)
            if isinstance(value, str):
                writer.add_string(key, value)
            else:
                writer.add_array(key, value)
        if "addsBos" in additions and BOS_KEY not in values:
            writer.add_bool(BOS_KEY, additions["addsBos"])
        # Only some of the converter's classes look for the pooling.
        if "poolingType" in additions:
            values.pop(f"{writer.arch}.pooling_type", None)
            writer.add_uint32(f"{writer.arch}.pooling_type", additions["poolingType"])
        # The converter reads this one only from a model's card, which it is never given.
        if "license" in additions and LICENSE_KEY not in values:
            writer.add_string(LICENSE_KEY, additions["license"])
        write_header(writer, path)

    setattr(GGUFWriter, write_header.__name__, add_and_write)
