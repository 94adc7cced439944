"""The loops of a measurement and of a reply. Each engine's script supplies the model."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Sequence
from contextlib import AbstractContextManager
from itertools import count
from pathlib import Path
from typing import Generic, NamedTuple, TypedDict, TypeVar

import torch
from exchange import CannotRunError, report_progress, report_said
from prompting import chat_prefix, encode_plain
from scoring import LONG_SCORED_TOKENS, WINDOW_TOKENS, Comparison, Window, cut_windows, long_window

# With a vocabulary of 256,000, one copy of a chunk's logits is 130 MB.
CHUNK_POSITIONS = 64
MIN_TIMED_TOKENS = 4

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
            for start in range(window.start - 1, len(targets), CHUNK_POSITIONS):
                chunk = slice(start, min(start + CHUNK_POSITIONS, len(targets)))
                comparison.add(source.logits(index, chunk), variant.logits(index, chunk), targets[chunk])
            step()
    return {**comparison.scores(len(windows[-1].ids) if windows[-1].is_long else None), "framing": passages.framing}


def room_to_answer(prompt: list[int], max_tokens: int, context: int) -> int:
    room = min(max_tokens, context - len(prompt))
    if not prompt or room < 1:
        raise CannotRunError("the prompt is longer than the model's context" if prompt else "the prompt is empty")
    return room


def answer_greedily(
    next_logits: Callable[[torch.Tensor], torch.Tensor],
    prompt: list[int],
    room: int,
    stops: Container[int],
    decode: Callable[[list[int]], str] | None = None,
) -> list[int]:
    """Uses no KV cache, so that every architecture runs alike. With `decode`, it reports the text as it grows."""
    answer: list[int] = []
    times: list[float] = []
    said = 0
    while len(answer) < room:
        choices = next_logits(torch.tensor([prompt + answer]))
        if not choices.isfinite().all():
            raise CannotRunError("its output is not finite")
        token = int(choices.argmax())
        if token in stops:
            break
        answer.append(token)
        times.append(time.perf_counter())
        report_progress(len(answer), room)
        # A character may take several tokens.
        if decode and not (text := decode(answer)).endswith("\N{REPLACEMENT CHARACTER}"):
            report_said(text=text[said:])
            said = len(text)
    if len(times) >= MIN_TIMED_TOKENS:
        report_said(speed=(len(times) - 1) / (times[-1] - times[0]))
    return answer
