"""Has a variant reply through its engine's own generator, which keeps a KV cache."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import torch
from prompting import open_tokenizer

# Both engines hand out their cache in pages of this size.
PAGE_TOKENS = 256
# The variant may nearly fill the GPU, so the batch and the cache stay small. Jobs that do not fit wait their turn.
MAX_BATCH = 16
MAX_SHARED_CACHE_TOKENS = 8192
PREFILL_TOKENS = 2048


class Start(NamedTuple):
    """Tokens to continue, and the most that may follow them."""

    ids: tuple[int, ...]
    room: int

    @property
    def length(self) -> int:
        return len(self.ids) + self.room


# The start that a token continues, and the token. None stands for output that is not finite, and ends that reply.
Step = tuple[Start, int | None]


# Continues each start up to and with a stop token.
Continue = Callable[[Sequence[Start]], Iterator[Step]]


class Job(Protocol):
    receive_logits: Callable[[torch.Tensor], Sequence[torch.Tensor]]


class Generator(Protocol):
    """What the generators of ExLlamaV2 and ExLlamaV3 have in common."""

    def enqueue(self, job: Job) -> object: ...

    def cancel(self, job: Job) -> None: ...

    def num_remaining_jobs(self) -> int: ...

    def iterate(self) -> list[dict[str, object]]: ...


class Speaker(ABC):
    """A variant that is in memory only while it generates."""

    def __init__(self, folder: str, context: int, vocab_size: int, stops: set[int]) -> None:
        self.folder = Path(folder)
        self.context = context
        self.vocab_size = vocab_size
        self.stops = stops
        # Every engine takes the likeliest token, so a reply is sampled by changing the logits.
        self.adjust: Callable[[torch.Tensor], torch.Tensor] = lambda logits: logits
        self.decode: Callable[..., str] = open_tokenizer(self.folder).decode

    @abstractmethod
    def encode(self, text: str) -> list[int]:
        """Recognizes special tokens, and adds none."""

    @abstractmethod
    def loaded(self, lengths: Sequence[int], on_work: Callable[[], None]) -> AbstractContextManager[Continue]:
        """Loads the variant with room for texts of these lengths."""

    def generate(self, starts: Sequence[Start], on_work: Callable[[], None]) -> Iterator[Step]:
        with self.loaded([it.length for it in starts], on_work) as continued:
            yield from continued(starts)
            # It holds the engine's cache, which is freed on leaving.
            del continued

    def run(self, generator: Generator, jobs: Mapping[Start, Job], on_work: Callable[[], None]) -> Iterator[Step]:
        steps: list[Step] = []
        left = {start: start.room for start in jobs}

        # A generator's results hold tokens back until they make a whole character, and do not tell of bad logits.
        def watched(
            start: Start, sample: Callable[[torch.Tensor], Sequence[torch.Tensor]], logits: torch.Tensor
        ) -> Sequence[torch.Tensor]:
            is_finite = bool(logits[..., : self.vocab_size].isfinite().all())
            # A sampler may raise at NaN, which would end the whole batch.
            sampled = sample(self.adjust(logits) if is_finite else torch.zeros_like(logits))
            steps.append((start, int(sampled[0]) if is_finite else None))
            return sampled

        for start, job in jobs.items():
            job.receive_logits = partial(watched, start, job.receive_logits)
            generator.enqueue(job)
        try:
            while generator.num_remaining_jobs():
                for result in generator.iterate():
                    # ExLlamaV3 1.6 drops a job that fails, and carries on.
                    if isinstance(error := result.get("error"), Exception):
                        raise error
                on_work()
                for start, token in steps:
                    left[start] -= 1
                    if token is None or not left[start]:
                        generator.cancel(jobs[start])
                    yield start, token
                steps.clear()
        except GeneratorExit:
            # The reader has met a stop string, and the generator serves the next question too.
            for job in jobs.values():
                generator.cancel(job)
            raise


def whole_pages(tokens: int) -> int:
    return -(-tokens // PAGE_TOKENS) * PAGE_TOKENS


def cache_tokens(lengths: Sequence[int], batch: int) -> int:
    """Enough for the longest jobs to run together, within a limit that only a single job may exceed."""
    longest = sorted(map(whole_pages, lengths), reverse=True)[:batch]
    return max(longest[0], min(sum(longest), MAX_SHARED_CACHE_TOKENS))
