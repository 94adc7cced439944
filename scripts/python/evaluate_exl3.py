"""Measures an EXL3 variant against its source, or has it answer a prompt. The checkout must be on PYTHONPATH."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import torch
from evaluating import Evaluation, Pass, answer_greedily, compare, passages_of, room_to_answer
from exchange import CannotRunError, serve
from exllamav3.model.config import Config
from exllamav3.model.model import Model
from exllamav3.modules import Module
from exllamav3.tokenizer import Tokenizer
from exllamav3.util.memory import free_mem
from prompting import Turn, encode_prompt, with_latest_turns
from scoring import WINDOW_TOKENS

GPU = torch.device("cuda:0")


def measure(source_dir: str, variant_dir: str, evaluation: Evaluation) -> dict[str, object]:
    context = Config.from_directory(source_dir).max_position_embeddings
    passages = passages_of(source_dir, evaluation, context)
    longest = max(len(it.ids) for it in passages.windows)
    source, variant = (Exl3Pass(open_model(it, longest), passages.inputs()) for it in (source_dir, variant_dir))
    return compare(source, variant, passages)


def reply(
    variant_dir: str,
    prompt: str,
    template: str | None,
    max_tokens: int,
    split: bool,
    earlier: Sequence[Turn] = (),
    streams: bool = False,
) -> str:
    model = open_model(variant_dir)
    tokenizer = Tokenizer.from_config(model.config)
    encode_after = partial(
        encode_prompt,
        Path(variant_dir),
        prompt,
        template,
        lambda chat: tokenizer.encode(chat, encode_special_tokens=True)[0].tolist(),
    )
    tokens = with_latest_turns(encode_after, earlier, max_tokens, model.config.max_position_embeddings)
    room = room_to_answer(tokens, max_tokens, model.config.max_position_embeddings)
    model.load(device=None if split else GPU)

    def next_logits(ids: torch.Tensor) -> torch.Tensor:
        logits: torch.Tensor = model.forward(ids, {"attn_mode": "flash_attn_nc", "last_tokens_only": 1})
        return logits[0, -1, : tokenizer.actual_vocab_size]

    decode, stops = tokenizer.tokenizer.decode, model.config.eos_token_id_list
    text: str = decode(answer_greedily(next_logits, tokens, room, stops, decode if streams else None))
    return text


class Exl3Pass(Pass[Module]):
    def __init__(self, model: Model, windows: list[torch.Tensor]) -> None:
        self.model = model
        # Some modules store state here for later ones, so each window keeps its own.
        self.params: list[dict[str, object]] = [{"attn_mode": "flash_attn_nc"} for _ in windows]
        inputs = [model.prepare_inputs(*it) for it in zip(windows, self.params, strict=True)]
        super().__init__(model.modules, inputs, model.config.vocab_size)

    @contextmanager
    def loaded(self, module: Module) -> Iterator[None]:
        module.load(torch.device("cpu") if module.caps.get("prefer_cpu") else GPU)
        yield
        module.unload()
        self.model.config.stc.close()
        free_mem()

    def forward(self, module: Module, state: torch.Tensor, window: int) -> torch.Tensor:
        params = self.params[window]
        output: torch.Tensor = module.forward(module.prepare_for_device(state, params), params)
        return output


def open_model(folder: str, longest_input: int = WINDOW_TOKENS) -> Model:
    config = Config.from_directory(folder)
    # Phi has one rotation for short texts and another for long ones.
    config.override_dynamic_seq_len(longest_input)
    model = Model.from_config(config)
    if not model.modules[-1].caps.get("logits_output"):
        raise CannotRunError("it is a draft model, which cannot run alone")
    return model


if __name__ == "__main__":
    with torch.inference_mode():
        serve({"measure": measure, "reply": reply})
