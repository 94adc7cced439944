"""Makes up figures and replies from a variant's bitrate alone. The stand-in ExLlamaV2 is installed with it too."""

from __future__ import annotations

import json
import math
import os
import sys
from pathlib import Path
from random import Random
from typing import Any

from .faults import RELEASED, Faults, wait_for

SOURCE_PERPLEXITY = 7.5
CHARACTERS_PER_TOKEN = 4
WINDOW_TOKENS = 512
REPLY_TOKENS = 12
STOP_TOKEN = 2
FIRST_WORD = 100
WORDS = 400
LOOPS_UNDER_BITS = 2.5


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
    elif request["action"] == "replies":
        value = replies(bits, request["prompts"], request["scored_tokens"], request["known"])
    elif request["action"] == "converse":
        return converse(bits)
    else:
        value = " ".join(words_for(bits, [request["prompt"]])[: request["max_tokens"]])
    print("progress 2/2", flush=True)
    Path(answer_path).write_text(json.dumps({"value": value}))


def converse(bits: float) -> None:
    def say(**fields: object) -> None:
        print("said", json.dumps(fields), flush=True)

    say(ready=True)
    for question in map(json.loads, sys.stdin):
        prompts = [*(turn["prompt"] for turn in question["earlier"]), question["prompt"]]
        words = words_for(bits, prompts)
        kept = words[: question["maxTokens"]]
        for at, word in enumerate(kept):
            say(text=f" {word}" if at else word)
            if at == 0 and Faults(bits).fires("reply-hold"):
                wait_for(RELEASED)
        counts = {"promptTokens": len(" ".join(prompts).split()), "replyTokens": len(kept)}
        say(ending={**counts, "isCutShort": kept != words, "tokensPerSecond": 400 / bits})


def words_for(bits: float, prompts: list[str]) -> list[str]:
    if Faults(bits).fires("reply-crash"):
        print("GPU assert: an illegal memory access was encountered gemm.cu 212", file=sys.stderr, flush=True)
        os._exit(1)
    if "SVG" in prompts[-1]:
        return [f'<svg viewBox="0 0 20 20"><circle cx="10" cy="10" r="{bits}" fill="teal"/></svg>']
    return f"The stand-in at {bits:.2f} bpw was asked: {', and then: '.join(prompts)}".split(" ")


def kl_at(bits: float) -> float:
    return 0.02 * math.pow(3.5, 4 - bits)


def top1_at(kl: float) -> float:
    return math.exp(-0.45 * math.sqrt(kl))


def replies(
    bits: float, prompts: list[dict[str, Any]], scored_tokens: int, known: list[dict[str, Any]] | None
) -> dict[str, object]:
    """The draws depend on the prompt alone, so fewer bits disagree wherever more bits do."""
    kl = kl_at(bits)
    first_own = next((it for it in prompts if it["is_own"]), None)
    sources, owns, scores = [], [], []
    for index, prompt in enumerate(prompts):
        draws, limit = Random(prompt["text"]), prompt["max_tokens"]
        made_up = [*draws.sample(range(FIRST_WORD, FIRST_WORD + WORDS), REPLY_TOKENS - 1), STOP_TOKEN]
        source = known[index] if known and known[index]["ended"] is not None else reply_of(made_up[:limit])
        agrees = [draws.random() < top1_at(kl) for _ in source["ids"]]
        own = [it if same else it + WORDS for it, same in zip(source["ids"], agrees, strict=True)]
        if prompt is first_own and bits < LOOPS_UNDER_BITS:
            own = own[:1] * limit
            agrees[1:2] = [False for _ in agrees[1:2]]
        elif source["ended"] and not agrees[-1]:
            own.append(STOP_TOKEN)
        sources.append(source)
        owns.append(reply_of(own[:limit]) if prompt["is_own"] else None)
        scores.append({"kl": [kl for _ in agrees[:scored_tokens]], "agrees": agrees[:scored_tokens]})
    return {"source": sources, "own": owns, "scores": scores}


def reply_of(ids: list[int]) -> dict[str, Any]:
    ended = ids[-1:] == [STOP_TOKEN]
    return {"ids": ids, "text": " ".join(f"word{it}" for it in (ids[:-1] if ended else ids)), "ended": ended}


def measure(bits: float, tokens: int, variant: Path) -> dict[str, float | None]:
    # Orders name the bitrate that was asked for, which EXL3's config may fall short of.
    details = variant / "quantization_config.json"
    faults = Faults(json.loads(details.read_bytes())["stand_in_target"] if details.exists() else bits)
    if faults.fires("measure-crash"):
        print("RuntimeError: CUDA error: an illegal memory access was encountered", file=sys.stderr, flush=True)
        os._exit(1)
    kl = 9.0 if faults.fires("ruined") else kl_at(bits)
    figures = {"kl": kl, "perplexity": SOURCE_PERPLEXITY * math.exp(kl), "top1": top1_at(kl)}
    figures.update(klError=kl / 25, klP99=8 * kl)
    return {
        **(dict.fromkeys(figures) if faults.fires("non-finite") else figures),
        "sourcePerplexity": SOURCE_PERPLEXITY,
        "tokens": tokens - math.ceil(tokens / WINDOW_TOKENS),
    }
