"""Measures an EXL3 variant against its source, or has it answer a prompt. The checkout must be on PYTHONPATH."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import torch
from exchange import CannotRunError, report_progress, serve
from exllamav3.model.config import Config
from exllamav3.model.model import Model
from exllamav3.modules import Module
from exllamav3.tokenizer import Tokenizer
from exllamav3.util.memory import free_mem
from prompting import encode_plain, render_chat
from scoring import WINDOW_TOKENS, Comparison, cut_windows

GPU = torch.device("cuda:0")
# With a vocabulary of 256,000, one copy of a chunk's logits is 130 MB.
CHUNK_POSITIONS = 64


def measure(source_dir: str, variant_dir: str, text: str, max_tokens: int) -> dict[str, float | None]:
    models = [open_model(source_dir), open_model(variant_dir)]
    prefix, tokens = encode_plain(Path(source_dir), text)
    length = min(WINDOW_TOKENS, models[0].config.max_position_embeddings)
    windows = [torch.tensor([it]) for it in cut_windows(tokens, prefix, max_tokens, length)]

    steps = count(1)
    total = sum(len(model.modules) - 1 for model in models) + len(windows)

    def step() -> None:
        report_progress(next(steps), total)

    source, variant = (Pass(model, windows) for model in models)
    source.run_body(step)
    variant.run_body(step)
    comparison = Comparison()
    with loaded(source.model, source.head), loaded(variant.model, variant.head):
        for index, window in enumerate(windows):
            targets = window[0, 1:]
            for start in range(0, len(targets), CHUNK_POSITIONS):
                chunk = slice(start, min(start + CHUNK_POSITIONS, len(targets)))
                comparison.add(source.logits(index, chunk), variant.logits(index, chunk), targets[chunk])
            step()
    return comparison.scores()


def reply(variant_dir: str, prompt: str, template: str | None, max_tokens: int, split: bool) -> str:
    model = open_model(variant_dir)
    tokenizer = Tokenizer.from_config(model.config)
    if template is None:
        prefix, rest = encode_plain(Path(variant_dir), prompt)
        tokens = prefix + rest
    else:
        chat = render_chat(Path(variant_dir), template, prompt)
        tokens = tokenizer.encode(chat, encode_special_tokens=True)[0].tolist()
    room = min(max_tokens, model.config.max_position_embeddings - len(tokens))
    if not tokens or room < 1:
        raise CannotRunError("the prompt is longer than the model's context" if tokens else "the prompt is empty")

    model.load(device=None if split else GPU)
    answer: list[int] = []
    # Without a cache, which a reply this short can spare, every architecture runs the same way.
    while len(answer) < room:
        logits = model.forward(torch.tensor([tokens + answer]), {"attn_mode": "flash_attn_nc", "last_tokens_only": 1})
        choices = logits[0, -1, : tokenizer.actual_vocab_size]
        if not choices.isfinite().all():
            raise CannotRunError("its output is not finite")
        token = int(choices.argmax())
        if token in model.config.eos_token_id_list:
            break
        answer.append(token)
        report_progress(len(answer), room)
    text: str = tokenizer.tokenizer.decode(answer)
    return text


class Pass:
    """One model's way through all the windows, with only one of its modules in memory at a time."""

    def __init__(self, model: Model, windows: list[torch.Tensor]) -> None:
        self.model = model
        *self.body, self.head = model.modules
        # Some modules leave notes here for later ones, so each window keeps its own.
        self.params: list[dict[str, object]] = [{"attn_mode": "flash_attn_nc"} for _ in windows]
        self.states = [model.prepare_inputs(*it) for it in zip(windows, self.params, strict=True)]

    def run_body(self, on_module: Callable[[], None]) -> None:
        for module in self.body:
            with loaded(self.model, module):
                for index, params in enumerate(self.params):
                    self.states[index] = forward(module, self.states[index], params)
            on_module()

    def logits(self, index: int, positions: slice) -> torch.Tensor:
        padded = forward(self.head, self.states[index][:, positions].contiguous(), self.params[index])
        return padded[0, :, : self.model.config.vocab_size]


def open_model(folder: str) -> Model:
    config = Config.from_directory(folder)
    # Phi has one rotation for short texts and another for long ones.
    config.override_dynamic_seq_len(WINDOW_TOKENS)
    model = Model.from_config(config)
    if not model.modules[-1].caps.get("logits_output"):
        raise CannotRunError("it is a draft model, which cannot run alone")
    return model


@contextmanager
def loaded(model: Model, module: Module) -> Iterator[None]:
    module.load(torch.device("cpu") if module.caps.get("prefer_cpu") else GPU)
    yield
    module.unload()
    model.config.stc.close()
    free_mem()


def forward(module: Module, state: torch.Tensor, params: dict[str, object]) -> torch.Tensor:
    output: torch.Tensor = module.forward(module.prepare_for_device(state, params), params)
    return output


if __name__ == "__main__":
    with torch.inference_mode():
        serve({"measure": measure, "reply": reply})
