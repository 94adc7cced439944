"""Cuts a text into windows, and compares two models' predictions on them. It knows nothing of any engine."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import torch
from exchange import CannotRunError

WINDOW_TOKENS = 512
MIN_POSITIONS = 32
LARGEST_EXPONENT = math.log(sys.float_info.max)


def cut_windows(tokens: list[int], prefix: list[int], max_tokens: int, length: int) -> list[list[int]]:
    """Windows that do not overlap, each led by `prefix`, and with at most `max_tokens` in all."""
    windows = []
    step = length - len(prefix)
    for start in range(0, len(tokens), step):
        window = (prefix + tokens[start : start + step])[:max_tokens]
        # A window's first token is never predicted.
        if len(window) < 2:
            break
        windows.append(window)
        max_tokens -= len(window)
    positions = sum(len(it) - 1 for it in windows)
    if positions < MIN_POSITIONS:
        raise CannotRunError(f"the text and the budget give {positions} tokens to score, and it takes {MIN_POSITIONS}")
    return windows


@dataclass
class Comparison:
    """Running sums, so that logits can come in chunks of any size."""

    tokens: int = 0
    agreements: int = 0
    divergence: float = 0
    source_loss: float = 0
    variant_loss: float = 0
    variant_is_finite: bool = True

    def add(self, source_logits: torch.Tensor, variant_logits: torch.Tensor, targets: torch.Tensor) -> None:
        """Takes a row of logits for each position, and the token that really came next."""
        if not source_logits.isfinite().all():
            raise CannotRunError("the source's own output is not finite in 16 bits")
        self.variant_is_finite &= bool(variant_logits.isfinite().all())
        # In single precision, rounding would be a visible part of an 8-bit quant's divergence.
        source, variant = source_logits.double().log_softmax(-1), variant_logits.double().log_softmax(-1)
        index = targets.to(source.device).unsqueeze(-1)
        self.tokens += len(targets)
        self.agreements += int((source.argmax(-1) == variant.argmax(-1)).sum())
        self.divergence += float((source.exp() * (source - variant)).sum())
        self.source_loss -= float(source.gather(-1, index).sum())
        self.variant_loss -= float(variant.gather(-1, index).sum())

    def scores(self) -> dict[str, float | None]:
        """JSON has no NaN, so a figure that is not finite is None."""
        variant = {
            "kl": max(self.divergence, 0) / self.tokens,
            "perplexity": self.perplexity(self.variant_loss),
            "top1": self.agreements / self.tokens,
        }
        source_perplexity = self.perplexity(self.source_loss)
        if source_perplexity is None:
            raise CannotRunError("the source's own perplexity is not finite")
        return {
            **(variant if self.variant_is_finite else dict.fromkeys(variant)),
            "sourcePerplexity": source_perplexity,
            "tokens": self.tokens,
        }

    def perplexity(self, loss: float) -> float | None:
        mean = loss / self.tokens
        return math.exp(mean) if mean < LARGEST_EXPONENT else None
