"""Cuts a text into windows, and compares two models' predictions on them. It knows nothing of any engine."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import torch
from exchange import CannotRunError

WINDOW_TOKENS = 512
LONG_WINDOW_TOKENS = 8192
SHORTEST_LONG_WINDOW = 2048
# Only the end of the long window is scored, as its start shows nothing that the others do not.
LONG_SCORED_TOKENS = 1024
MIN_POSITIONS = 32
# Fewer windows than this say little about their spread, so the positions are then cut into this many runs.
MIN_GROUPS = 4
LARGEST_EXPONENT = math.log(sys.float_info.max)


class Window(NamedTuple):
    """Tokens that are run together. Those from the index `start` on are scored."""

    ids: list[int]
    start: int
    is_long: bool = False


def long_window(tokens: list[int], prefix: list[int], max_tokens: int, context: int) -> Window | None:
    longest = min(LONG_WINDOW_TOKENS, context)
    ids = (prefix + tokens)[:longest]
    if longest > max_tokens or len(ids) < max(SHORTEST_LONG_WINDOW, len(prefix) + LONG_SCORED_TOKENS):
        return None
    return Window(ids, len(ids) - LONG_SCORED_TOKENS, is_long=True)


def cut_windows(tokens: list[int], prefix: list[int], max_tokens: int, length: int) -> list[Window]:
    """Windows that do not overlap, each led by `prefix`, and with at most `max_tokens` in all."""
    windows = []
    step = length - len(prefix)
    # A window's first token is never predicted.
    first_scored = max(1, len(prefix))
    for start in range(0, len(tokens), step):
        ids = (prefix + tokens[start : start + step])[:max_tokens]
        if len(ids) <= first_scored:
            break
        windows.append(Window(ids, first_scored))
        max_tokens -= len(ids)
    positions = sum(len(it.ids) - it.start for it in windows)
    if positions < MIN_POSITIONS:
        raise CannotRunError(f"the text and the budget give {positions} tokens to score, and it takes {MIN_POSITIONS}")
    return windows


def standard_error(windows: list[list[float]]) -> float:
    """Of the mean of all values. Neighbouring positions are alike, so each window counts as one draw."""
    values = [it for window in windows for it in window]
    edges = [at * len(values) // MIN_GROUPS for at in range(MIN_GROUPS + 1)]
    groups = windows if len(windows) >= MIN_GROUPS else [values[start:end] for start, end in pairwise(edges)]
    mean = sum(values) / len(values)
    squares = sum((sum(group) - mean * len(group)) ** 2 for group in groups)
    return math.sqrt(squares * len(groups) / (len(groups) - 1)) / len(values)


def require_finite(source_logits: torch.Tensor) -> None:
    if not source_logits.isfinite().all():
        raise CannotRunError("the source's own output is not finite in 16 bits")


def log_probabilities(logits: torch.Tensor) -> torch.Tensor:
    # In single precision, rounding would be a visible part of an 8-bit quant's divergence.
    return logits.double().log_softmax(-1)


def divergences_of(source: torch.Tensor, variant: torch.Tensor) -> list[float]:
    """The KL of each row of log-probabilities."""
    values: list[float] = (source.exp() * (source - variant)).sum(-1).clamp(min=0).tolist()
    return values


@dataclass
class ReplyScores:
    """A figure for each position of one reply. It takes logits in chunks of any size."""

    kl: list[float | None] = field(default_factory=list)
    agrees: list[bool] = field(default_factory=list)

    def add(self, source_logits: torch.Tensor, variant_logits: torch.Tensor) -> None:
        require_finite(source_logits)
        source, variant = log_probabilities(source_logits), log_probabilities(variant_logits)
        self.kl += [it if math.isfinite(it) else None for it in divergences_of(source, variant)]
        self.agrees += ((source.argmax(-1) == variant.argmax(-1)) & variant_logits.isfinite().all(-1)).tolist()


@dataclass
class Comparison:
    """Takes logits in chunks of any size, one window after another."""

    divergences: list[list[float]] = field(default_factory=list)
    source_losses: list[float] = field(default_factory=list)
    agreements: int = 0
    variant_loss: float = 0
    variant_is_finite: bool = True

    def begin_window(self) -> None:
        self.divergences.append([])
        self.source_losses.append(0)

    def add(self, source_logits: torch.Tensor, variant_logits: torch.Tensor, targets: torch.Tensor) -> None:
        """Takes a row of logits for each position, and the token that really came next."""
        require_finite(source_logits)
        self.variant_is_finite &= bool(variant_logits.isfinite().all())
        source, variant = log_probabilities(source_logits), log_probabilities(variant_logits)
        index = targets.to(source.device).unsqueeze(-1)
        self.agreements += int((source.argmax(-1) == variant.argmax(-1)).sum())
        self.divergences[-1] += divergences_of(source, variant)
        self.source_losses[-1] -= float(source.gather(-1, index).sum())
        self.variant_loss -= float(variant.gather(-1, index).sum())

    def scores(self, long_tokens: int | None = None) -> dict[str, object]:
        """JSON has no NaN, so a figure that is not finite is None. `long_tokens` says that the last window is long."""
        values = sorted(it for window in self.divergences for it in window)
        tokens = len(values)
        variant = {
            "kl": sum(values) / tokens,
            "klError": standard_error(self.divergences),
            "klP99": values[math.ceil(0.99 * tokens) - 1],
            "perplexity": perplexity(self.variant_loss / tokens),
            "top1": self.agreements / tokens,
        }
        source_perplexity = perplexity(sum(self.source_losses) / tokens)
        if source_perplexity is None:
            raise CannotRunError("the source's own perplexity is not finite")
        shared = {"sourcePerplexity": source_perplexity, "tokens": tokens}
        if not self.variant_is_finite:
            return {**dict.fromkeys(variant), **shared}
        return {**variant, **shared, **({"longWindow": self.last_window(long_tokens)} if long_tokens else {})}

    def last_window(self, tokens: int) -> dict[str, float]:
        last = self.divergences[-1]
        source_perplexity = perplexity(self.source_losses[-1] / len(last)) or sys.float_info.max
        return {"tokens": tokens, "kl": sum(last) / len(last), "sourcePerplexity": source_perplexity}


def perplexity(mean_loss: float) -> float | None:
    return math.exp(mean_loss) if mean_loss < LARGEST_EXPONENT else None
