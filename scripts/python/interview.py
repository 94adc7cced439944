"""Finds a source's replies to our prompts, and scores a variant on them. Each engine's script supplies the models."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import TypedDict

import torch
from evaluating import Module, Pass, chunks
from exchange import report_progress
from replying import Speaker, Start
from scoring import ReplyScores, Window, require_finite

# Each pass reads the whole source from disk.
MAX_PASSES = 24
# A draft is wasted from its first mistake on, so its length follows what the source kept of the one before.
MIN_DRAFT_TOKENS = 64
DRAFT_GROWTH = 4
PROGRESS_SECONDS = 1


class Prompt(TypedDict):
    text: str
    max_tokens: int
    is_own: bool


class Reply(TypedDict):
    ids: list[int]
    text: str
    # False at the prompt's limit, and None if the reply was cut short for any other reason.
    ended: bool | None


@dataclass
class Question:
    """A prompt, and as much of the source's reply as is certain."""

    asked: Prompt
    prompt: list[int]
    room: int
    reply: list[int]
    is_settled: bool
    draft_tokens: int

    def to_draft(self) -> Start:
        return Start((*self.prompt, *self.reply), min(self.draft_tokens, self.room - len(self.reply)))


OpenPass = Callable[[list[torch.Tensor]], Pass[Module]]


class Interview:
    """Finds the source's greedy replies without holding it in memory: the variant drafts, and the source corrects."""

    def __init__(self, speaker: Speaker, prompts: list[Prompt], known: list[Reply] | None) -> None:
        self.speaker = speaker
        self.known: Sequence[Reply | None] = [None] * len(prompts) if known is None else known
        self.questions = [self.question(*it) for it in zip(prompts, self.known, strict=True)]
        self.reported_at = -math.inf

    def question(self, asked: Prompt, known: Reply | None) -> Question:
        prompt = self.speaker.encode(asked["text"])
        room = max(0, min(asked["max_tokens"], self.speaker.context - len(prompt))) if prompt else 0
        reply = list(known["ids"]) if known else []
        is_settled = len(reply) >= room or (known is not None and known["ended"] is not None)
        return Question(asked, prompt, room, reply, is_settled, draft_tokens=room)

    def run(self, source: OpenPass[Module], variant: OpenPass[Module], scored_tokens: int) -> dict[str, object]:
        own = [Start(tuple(it.prompt), it.room) if it.asked["is_own"] else None for it in self.questions]
        # The variant's own replies share a batch with the first drafts, and are often the same job.
        drafts = first = self.draft([*filter(None, own), *(it.to_draft() for it in self.unsettled())])
        for number in range(MAX_PASSES):
            if not self.unsettled():
                break
            if number:
                drafts = self.draft([it.to_draft() for it in self.unsettled()])
            self.verify(source, drafts)
        scores = self.score(source, variant, scored_tokens)
        report_progress(1, 1)
        return {
            "source": [
                known if known and known["ended"] is not None else self.reply_of(it.reply, it.asked)
                for it, known in zip(self.questions, self.known, strict=True)
            ],
            "own": [
                self.reply_of(first[start], it.asked) if start else None
                for it, start in zip(self.questions, own, strict=True)
            ],
            "scores": [asdict(it) for it in scores],
        }

    def own_replies(self) -> list[Reply]:
        """The speaker's replies to all the prompts, for a source that can be the speaker."""
        starts = [Start(tuple(it.prompt), it.room) for it in self.questions]
        drafts = self.draft(starts)
        return [self.reply_of(drafts[start], it.asked) for it, start in zip(self.questions, starts, strict=True)]

    def unsettled(self) -> list[Question]:
        return [it for it in self.questions if not it.is_settled]

    def draft(self, starts: list[Start]) -> dict[Start, list[int]]:
        drafts: dict[Start, list[int]] = {it: [] for it in starts}
        if with_room := [it for it in drafts if it.room]:
            for start, token in self.speaker.generate(with_room, self.report):
                if token is not None:
                    drafts[start].append(token)
        return drafts

    def verify(self, open_source: OpenPass[Module], drafts: dict[Start, list[int]]) -> None:
        questions = self.unsettled()
        # Nothing is predicted from the last token that there is room for.
        texts = [(it.prompt + it.reply + drafts[it.to_draft()])[: len(it.prompt) + it.room - 1] for it in questions]
        source = open_source([torch.tensor([it]) for it in texts])
        source.run_body(self.report)
        with source.loaded(source.head):
            for index, (it, text) in enumerate(zip(questions, texts, strict=True)):
                kept = list(self.confirmed(source, index, text, len(it.prompt) + len(it.reply)))
                it.reply += kept
                it.is_settled = kept[-1] in self.speaker.stops or len(it.reply) == it.room
                it.draft_tokens = max(MIN_DRAFT_TOKENS, DRAFT_GROWTH * len(kept))
                self.report()

    def confirmed(self, source: Pass[Module], window: int, text: list[int], certain: int) -> Iterator[int]:
        """The source's choices after the text's `certain` tokens, up to and with the first that departs from it."""
        for chunk in chunks(certain - 1, len(text)):
            for at, row in enumerate(source.logits(window, chunk)[:, : self.speaker.vocab_size], chunk.start + 1):
                require_finite(row)
                token = int(row.argmax())
                yield token
                if token in self.speaker.stops or text[at : at + 1] != [token]:
                    return

    def score(self, open_source: OpenPass[Module], open_variant: OpenPass[Module], tokens: int) -> list[ReplyScores]:
        scores = [ReplyScores() for _ in self.questions]
        scored = [
            (Window(it.prompt + reply, len(it.prompt)), its_scores)
            for it, its_scores in zip(self.questions, scores, strict=True)
            if (reply := it.reply[: min(tokens, it.room)])
        ]
        if not scored:
            return scores
        source, variant = (
            it([torch.tensor([window.ids[:-1]]) for window, _ in scored]) for it in (open_source, open_variant)
        )
        source.run_body(self.report)
        variant.run_body(self.report)
        with source.loaded(source.head), variant.loaded(variant.head):
            for index, (window, its_scores) in enumerate(scored):
                for chunk in chunks(window.start - 1, len(window.ids) - 1):
                    its_scores.add(source.logits(index, chunk), variant.logits(index, chunk))
                self.report()
        return scores

    def reply_of(self, ids: list[int], asked: Prompt) -> Reply:
        has_ended = bool(ids) and ids[-1] in self.speaker.stops
        text = self.speaker.decode(ids[:-1] if has_ended else ids, skip_special_tokens=False)
        return {"ids": ids, "text": text, "ended": has_ended if has_ended or len(ids) >= asked["max_tokens"] else None}

    def report(self) -> None:
        """The number of passes is not known ahead, so progress is in certain tokens, and is repeated between passes."""
        if time.monotonic() - self.reported_at < PROGRESS_SECONDS:
            return
        self.reported_at = time.monotonic()
        done = sum(it.room if it.is_settled else len(it.reply) for it in self.questions)
        # The other half of the bar is for what every variant needs, which is its own replies and the scores.
        report_progress(done, 2 * sum(it.room for it in self.questions) or 1)
