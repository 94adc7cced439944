"""Adds the metadata that llama.cpp's converter leaves out, just before it writes the header."""

import json
import os
from pathlib import Path
from typing import TypedDict

EOS_KEY = "tokenizer.ggml.eos_token_id"
TEMPLATE_KEY = "tokenizer.chat_template"
LICENSE_KEY = "general.license"


class Additions(TypedDict, total=False):
    stopTokens: list[int]
    stopKeys: list[str]
    chatTemplate: str
    license: str


def install_additions() -> None:
    """Does nothing unless GGUF_ADDITIONS names a file. The checkout's gguf package must be on the path."""
    path = os.environ.get("GGUF_ADDITIONS")
    if path is None:
        return
    from gguf import GGUFWriter

    additions: Additions = json.loads(Path(path).read_text(encoding="utf-8"))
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
        if "chatTemplate" in additions:
            values.pop(TEMPLATE_KEY, None)
            writer.add_string(TEMPLATE_KEY, additions["chatTemplate"])
        # The converter reads this one only from a model's card, which it is never given.
        if "license" in additions and LICENSE_KEY not in values:
            writer.add_string(LICENSE_KEY, additions["license"])
        write_header(writer, path)

    setattr(GGUFWriter, write_header.__name__, add_and_write)
