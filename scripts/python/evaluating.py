"""The loops of a measurement on a text. Each engine's script supplies the model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import count
from pathlib import Path
from typing import Generic, NamedTuple, TypedDict, TypeVar

import torch
from exchange import report_progress
from prompting import chat_prefix, encode_plain
from scoring import (
    LONG_SCORED_TOKENS,
    WINDOW_TOKENS,
    Comparison,
    Window,
    cut_windows,
    long_window,
)

# With a vocabulary of 256,000, one copy of a chunk's logits is 130 MB.
CHUNK_POSITIONS = 64

Module = TypeVar("Module")


class Pass(ABC, Generic[Module]):
    """Runs one model over all the windows, with only one of its modules in memory at a time."""

    def __init__(self, modules: Sequence[Module], inputs: Sequence[torch.Tensor], vocab_size: int) -> None:
        *self.body, self.head = modules
        self.states = list(inputs)
        self.vocab_size = vocab_size

    @abstractmethod
    def loaded(self, module: Module) -> AbstractContextManager[None]: ...

    @abstractmethod
    def forward(self, module: Module, state: torch.Tensor, window: int) -> torch.Tensor: ...

    def run_body(self, on_module: Callable[[], None]) -> None:
        for module in self.body:
            with self.loaded(module):
                for window, state in enumerate(self.states):
                    self.states[window] = self.forward(module, state, window)
            on_module()

    def logits(self, window: int, positions: slice) -> torch.Tensor:
        padded = self.forward(self.head, self.states[window][:, positions].contiguous(), window)
        return padded[0, :, : self.vocab_size]


class Evaluation(TypedDict):
    text: str
    max_tokens: int
    # With it, the text is the assistant's turn.
    template: str | None
    with_long_window: bool


class Passages(NamedTuple):
    windows: list[Window]
    framing: str

    def inputs(self) -> list[torch.Tensor]:
        return [torch.tensor([it.ids]) for it in self.windows]


def passages_of(source_dir: str, evaluation: Evaluation, context: int) -> Passages:
    """Follows the rules of src/formats/gguf/evaluation/windows.ts."""
    max_tokens, template = evaluation["max_tokens"], evaluation["template"]
    plain, tokens = encode_plain(Path(source_dir), evaluation["text"])
    framed = chat_prefix(Path(source_dir), template) if template else []
    # A template with a long system prompt would leave too little room for the text.
    is_framed = 0 < 2 * len(framed) <= min(context, max_tokens)
    prefix = framed if is_framed else plain
    long = long_window(tokens, prefix, max_tokens, context) if evaluation["with_long_window"] else None
    length = min(max(WINDOW_TOKENS, 2 * len(prefix)), context)
    short = cut_windows(tokens, prefix, max_tokens - (LONG_SCORED_TOKENS if long else 0), length)
    return Passages([*short, long] if long else short, "chat" if is_framed else "plain")


def compare(source: Pass[Module], variant: Pass[Module], passages: Passages) -> dict[str, object]:
    windows = passages.windows
    steps = count(1)
    total = len(source.body) + len(variant.body) + len(windows)

    def step() -> None:
        report_progress(next(steps), total)

    source.run_body(step)
    variant.run_body(step)
    comparison = Comparison()
    with source.loaded(source.head), variant.loaded(variant.head):
        for index, window in enumerate(windows):
            comparison.begin_window()
            targets = torch.tensor(window.ids[1:])
            for chunk in chunks(window.start - 1, len(targets)):
                comparison.add(source.logits(index, chunk), variant.logits(index, chunk), targets[chunk])
            step()
    return {**comparison.scores(len(windows[-1].ids) if windows[-1].is_long else None), "framing": passages.framing}


def chunks(first: int, end: int) -> Iterator[slice]:
    return (slice(at, min(at + CHUNK_POSITIONS, end)) for at in range(first, end, CHUNK_POSITIONS))


class Position(TypedDict):
    at: int
    tokens: list[int]


def chosen_logits(source: Pass[Module], positions: list[Position]) -> dict[str, object]:
    """The logits that reference.py has reported, for a pass over its one input."""
    steps = count(1)
    source.run_body(lambda: report_progress(next(steps), len(source.body)))
    with source.loaded(source.head):
        rows = [source.logits(0, slice(it["at"], it["at"] + 1))[0, it["tokens"]].float().tolist() for it in positions]
    return {"rows": [[it if math.isfinite(it) else None for it in row] for row in rows]}
