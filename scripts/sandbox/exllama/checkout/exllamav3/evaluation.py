"""Makes up figures and replies from a variant's bitrate alone. The stand-in ExLlamaV2 is installed with it too."""

from __future__ import annotations

import json
import math
import os
import sys
from pathlib import Path

from .faults import Faults

SOURCE_PERPLEXITY = 7.5
CHARACTERS_PER_TOKEN = 4
WINDOW_TOKENS = 512


def answer(request_path: str, answer_path: str) -> None:
    request = json.loads(Path(request_path).read_bytes())
    variant = Path(request["variant_dir"])
    bits = json.loads((variant / "config.json").read_bytes())["quantization_config"]["bits"]
    print("progress 1/2", flush=True)
    value: object
    if request["action"] == "measure":
        asked = request["evaluation"]
        figures = measure(bits, min(asked["max_tokens"], len(asked["text"]) // CHARACTERS_PER_TOKEN), variant)
        value = {**figures, "framing": "chat" if asked["template"] else "plain"}
    else:
        if Faults(bits).fires("reply-crash"):
            print("GPU assert: an illegal memory access was encountered gemm.cu 212", file=sys.stderr, flush=True)
            os._exit(1)
        prompts = [*(turn["prompt"] for turn in request["earlier"]), request["prompt"]]
        words = f"The stand-in at {bits:.2f} bpw was asked: {', and then: '.join(prompts)}".split(" ")
        if "SVG" in request["prompt"]:
            words = [f'<svg viewBox="0 0 20 20"><circle cx="10" cy="10" r="{bits}" fill="teal"/></svg>']
        value = " ".join(words[: request["max_tokens"]])
        print("said", json.dumps({"speed": 400 / bits, **({"text": value} if request["streams"] else {})}), flush=True)
    print("progress 2/2", flush=True)
    Path(answer_path).write_text(json.dumps({"value": value}))


def measure(bits: float, tokens: int, variant: Path) -> dict[str, float | None]:
    # Orders name the bitrate that was asked for, which EXL3's config may fall short of.
    details = variant / "quantization_config.json"
    faults = Faults(json.loads(details.read_bytes())["stand_in_target"] if details.exists() else bits)
    if faults.fires("measure-crash"):
        print("RuntimeError: CUDA error: an illegal memory access was encountered", file=sys.stderr, flush=True)
        os._exit(1)
    kl = 9.0 if faults.fires("ruined") else 0.02 * 3.5 ** (4 - bits)
    figures = {"kl": kl, "perplexity": SOURCE_PERPLEXITY * math.exp(kl), "top1": math.exp(-0.45 * math.sqrt(kl))}
    figures.update(klError=kl / 25, klP99=8 * kl)
    return {
        **(dict.fromkeys(figures) if faults.fires("non-finite") else figures),
        "sourcePerplexity": SOURCE_PERPLEXITY,
        "tokens": tokens - math.ceil(tokens / WINDOW_TOKENS),
    }
