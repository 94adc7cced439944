"""Measures an EXL2 variant against its source, or has it answer a prompt. ExLlamaV2 must be on PYTHONPATH."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import torch
from evaluating import Evaluation, Pass, answer_greedily, compare, passages_of, room_to_answer
from exchange import serve
from exllamav2.attn_params import Params
from exllamav2.config import ExLlamaV2Config
from exllamav2.model import ExLlamaV2
from exllamav2.module import ExLlamaV2Module
from exllamav2.tokenizer.tokenizer import ExLlamaV2Tokenizer
from prompting import Turn, encode_prompt, with_latest_turns

GIB = 1024**3
# ExLlamaV2 underestimates the memory of a split, so some is held back.
USABLE_VRAM_SHARE = 0.9


def measure(source_dir: str, variant_dir: str, evaluation: Evaluation) -> dict[str, object]:
    source, variant = read_config(source_dir), read_config(variant_dir)
    passages = passages_of(source_dir, evaluation, context_of(source))
    return compare(Exl2Pass(source, passages.inputs()), Exl2Pass(variant, passages.inputs()), passages)


def reply(
    variant_dir: str,
    prompt: str,
    template: str | None,
    max_tokens: int,
    split: bool,
    earlier: Sequence[Turn] = (),
    streams: bool = False,
) -> str:
    config = read_config(variant_dir)
    tokenizer = ExLlamaV2Tokenizer(config)
    encode_after = partial(
        encode_prompt,
        Path(variant_dir),
        prompt,
        template,
        lambda chat: tokenizer.encode(chat, encode_special_tokens=True)[0].tolist(),
    )
    tokens = with_latest_turns(encode_after, earlier, max_tokens, context_of(config))
    room = room_to_answer(tokens, max_tokens, context_of(config))
    model = open_model(config, len(tokens) + room)
    model.load(gpu_split=usable_gib() if split else None)

    def next_logits(ids: torch.Tensor) -> torch.Tensor:
        logits: torch.Tensor = model.forward(ids, last_id_only=True)
        return logits[0, -1, : tokenizer.actual_vocab_size]

    stops = {tokenizer.eos_token_id, *end_tokens(Path(variant_dir))}
    decode = tokenizer.tokenizer_model.decode
    text: str = decode(answer_greedily(next_logits, tokens, room, stops, decode if streams else None))
    return text


class Exl2Pass(Pass[ExLlamaV2Module]):
    def __init__(self, config: ExLlamaV2Config, windows: list[torch.Tensor]) -> None:
        model = open_model(config, max(it.shape[1] for it in windows))
        # This gives each module its device, and reads no weights.
        model.load(lazy=True)
        super().__init__(model.modules, windows, config.vocab_size)
        self.logit_cap: float | None = config.final_logit_softcapping

    @contextmanager
    def loaded(self, module: ExLlamaV2Module) -> Iterator[None]:
        module.load()
        yield
        module.unload()
        torch.cuda.empty_cache()

    def forward(self, module: ExLlamaV2Module, state: torch.Tensor, window: int) -> torch.Tensor:
        params = Params(batch_size=1, seq_len=state.shape[1], past_len=0)
        output: torch.Tensor = module.forward(state.to(module.device()), attn_params=params, past_len=0)
        return output

    def logits(self, window: int, positions: slice) -> torch.Tensor:
        logits = super().logits(window, positions)
        # Gemma 2's cap is no part of the head: the model applies it afterwards.
        return (logits.float() / self.logit_cap).tanh() * self.logit_cap if self.logit_cap else logits


def read_config(folder: str) -> ExLlamaV2Config:
    config = ExLlamaV2Config(folder)
    config.arch_compat_overrides(quiet=True)
    # ExLlamaV2 0.3.2 gives torch's SDPA no causal mask, so each token would see the ones after it.
    config.no_sdpa = True
    # CUDA graphs pay off only over many calls of one shape.
    config.no_graphs = True
    return config


def context_of(config: ExLlamaV2Config) -> int:
    """Without flash-attn, ExLlamaV2 mishandles input longer than the model's sliding window."""
    slides = config.sliding_window and (config.arch.lm.swa or config.arch.lm.alternating_swa)
    return int(min(config.max_seq_len, config.sliding_window) if slides else config.max_seq_len)


def open_model(config: ExLlamaV2Config, longest_input: int) -> ExLlamaV2:
    config.max_input_len = longest_input
    # This also gives Phi its rotation for short texts, but it would switch YaRN off.
    if config.alt_rope_method != "yarn":
        config.max_seq_len = longest_input
    return ExLlamaV2(config)


def usable_gib() -> list[float]:
    return [USABLE_VRAM_SHARE * torch.cuda.mem_get_info(it)[0] / GIB for it in range(torch.cuda.device_count())]


def end_tokens(folder: Path) -> Iterator[int]:
    """ExLlamaV2 keeps only the first EOS token in config.json, and a chat often ends on another."""
    for path in (folder / "config.json", folder / "generation_config.json"):
        named = json.loads(path.read_bytes()).get("eos_token_id") if path.exists() else None
        yield from (it for it in (named if isinstance(named, list) else [named]) if isinstance(it, int))


if __name__ == "__main__":
    with torch.inference_mode():
        serve({"measure": measure, "reply": reply})
