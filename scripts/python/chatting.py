"""Has a variant answer one prompt, or stay loaded for a conversation. src/formats/chat/question.ts has the messages."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from exchange import CannotRunError, report_progress, report_said
from prompting import encode_prompt, with_latest_turns
from replying import Continue, Speaker, Start

MIN_TIMED_TOKENS = 4
# Bounds the cache of a quant that stays loaded.
MAX_CONTEXT = 8192
Question = dict[str, Any]


def answer(speaker: Speaker, prompt: str, template: str | None, max_tokens: int) -> str:
    question = {"prompt": prompt, "earlier": [], "maxTokens": max_tokens}
    start = start_of(speaker, question, template, speaker.context)
    pieces: list[str] = []

    def on_text(piece: str) -> None:
        pieces.append(piece)
        report_progress(len(pieces), start.room)

    speak(speaker, lambda starts: speaker.generate(starts, lambda: None), start, [], on_text)
    return "".join(pieces)


def converse(speaker: Speaker, template: str | None) -> None:
    """Answers each line of the standard input, until that ends."""
    context = min(speaker.context, MAX_CONTEXT)
    with speaker.loaded([context], lambda: None) as continued:
        report_said(ready=True)
        for question in map(json.loads, sys.stdin):
            code = "invalid_prompt"
            try:
                start = start_of(speaker, question, template, context)
                code = "reply_failed"
                speaker.adjust = sampler_of(question.get("sampling"), speaker.vocab_size)
                ending = speak(speaker, continued, start, question.get("stop", []), lambda it: report_said(text=it))
                report_said(ending=ending)
            except CannotRunError as error:
                report_said(failure={"code": code, "summary": f"The quant could not answer: {error}."})


def start_of(speaker: Speaker, question: Question, template: str | None, context: int) -> Start:
    prompt, system, earlier = question["prompt"], question.get("system"), question["earlier"]
    encode_after = partial(encode_prompt, speaker.folder, prompt, template, speaker.encode, system=system)
    if question.get("keepsAllTurns"):
        tokens = encode_after(earlier)
    else:
        tokens = with_latest_turns(encode_after, earlier, question["maxTokens"], context)
    room = min(question["maxTokens"], context - len(tokens))
    if not tokens or room < 1:
        raise CannotRunError("the prompt is longer than the model's context" if tokens else "the prompt is empty")
    return Start(tuple(tokens), room)


def speak(
    speaker: Speaker, continued: Continue, start: Start, stops: list[str], on_text: Callable[[str], None]
) -> dict[str, object]:
    ids: list[int] = []
    times: list[float] = []
    said, has_ended = "", False
    for _, token in continued([start]):
        if token is None:
            raise CannotRunError("its output is not finite")
        ids.append(token)
        if has_ended := token in speaker.stops:
            break
        times.append(time.perf_counter())
        # A character may take several tokens.
        if not (text := speaker.decode(ids)).endswith("\N{REPLACEMENT CHARACTER}"):
            on_text(text[len(said) :])
            said = text
        if has_ended := any(it in said for it in stops):
            break
    speed = (len(times) - 1) / (times[-1] - times[0]) if len(times) >= MIN_TIMED_TOKENS else None
    return {
        "promptTokens": len(start.ids),
        "replyTokens": len(ids),
        "isCutShort": not has_ended,
        "tokensPerSecond": speed,
    }


def sampler_of(sampling: dict[str, Any] | None, vocab_size: int) -> Callable[[torch.Tensor], torch.Tensor]:
    """Gives a function that draws a token, and makes it the likeliest."""
    if sampling is None:
        return lambda logits: logits
    random = torch.Generator().manual_seed(sampling["seed"] % 2**63)

    def adjusted(logits: torch.Tensor) -> torch.Tensor:
        ranked, ids = logits.flatten()[:vocab_size].double().cpu().sort(descending=True)
        shares = ((ranked[: sampling.get("topK")] - ranked[0]) / sampling["temperature"]).softmax(0)
        nucleus = shares[shares.cumsum(0) - shares < sampling["topP"]]
        chosen = torch.zeros_like(logits)
        chosen[..., int(ids[torch.multinomial(nucleus, 1, generator=random)])] = 100
        return chosen

    return adjusted
