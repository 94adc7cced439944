"""Measures an EXL2 variant against its source, or has it answer a prompt. ExLlamaV2 must be on PYTHONPATH."""

from __future__ import annotations

import gc
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import chatting
import torch
from evaluating import Evaluation, Pass, Position, chosen_logits, compare, passages_of
from exchange import serve
from exllamav2.attn import has_flash_attn_with_paged
from exllamav2.attn_params import Params
from exllamav2.cache import ExLlamaV2Cache
from exllamav2.config import ExLlamaV2Config
from exllamav2.generator import ExLlamaV2DynamicGenerator, ExLlamaV2DynamicJob, ExLlamaV2Sampler
from exllamav2.model import ExLlamaV2
from exllamav2.module import ExLlamaV2Module
from exllamav2.tokenizer.tokenizer import ExLlamaV2Tokenizer
from interview import Interview, Prompt, Reply
from replying import MAX_BATCH, PREFILL_TOKENS, Continue, Speaker, Start, Step, cache_tokens, whole_pages

GIB = 1024**3
# ExLlamaV2 underestimates the memory of a split, so some is held back.
USABLE_VRAM_SHARE = 0.9


def measure(source_dir: str, variant_dir: str, evaluation: Evaluation) -> dict[str, object]:
    source, variant = read_config(source_dir), read_config(variant_dir)
    passages = passages_of(source_dir, evaluation, context_of(source))
    return compare(Exl2Pass(source, passages.inputs()), Exl2Pass(variant, passages.inputs()), passages)


def predict(source_dir: str, ids: list[int], positions: list[Position]) -> dict[str, object]:
    return chosen_logits(Exl2Pass(read_config(source_dir), [torch.tensor([ids])]), positions)


def reply(variant_dir: str, template: str | None, split: bool, prompt: str, max_tokens: int) -> str:
    return chatting.answer(Exl2Speaker(variant_dir, split), prompt, template, max_tokens)


def converse(variant_dir: str, template: str | None, split: bool) -> None:
    chatting.converse(Exl2Speaker(variant_dir, split), template)


def replies(
    source_dir: str, variant_dir: str, split: bool, scored_tokens: int, prompts: list[Prompt], known: list[Reply] | None
) -> dict[str, object]:
    def open_pass(folder: str, windows: list[torch.Tensor]) -> Exl2Pass:
        return Exl2Pass(read_config(folder), windows)

    interview = Interview(Exl2Speaker(variant_dir, split), prompts, known)
    return interview.run(partial(open_pass, source_dir), partial(open_pass, variant_dir), scored_tokens)


class Exl2Speaker(Speaker):
    def __init__(self, folder: str, split: bool) -> None:
        config = read_config(folder)
        self.tokenizer = ExLlamaV2Tokenizer(config)
        self.split = split
        stops = {self.tokenizer.eos_token_id, *end_tokens(Path(folder))} - {None}
        super().__init__(folder, context_of(config), self.tokenizer.actual_vocab_size, stops)

    def encode(self, text: str) -> list[int]:
        ids: list[int] = self.tokenizer.encode(text, encode_special_tokens=True)[0].tolist()
        return ids

    @contextmanager
    def loaded(self, lengths: Sequence[int], on_work: Callable[[], None]) -> Iterator[Continue]:
        config = read_config(str(self.folder))
        # Without flash-attn the cache is one page, so the jobs run one after another.
        paged = has_flash_attn_with_paged and not config.no_flash_attn
        batch = min(len(lengths), MAX_BATCH) if paged else 1
        tokens = cache_tokens(lengths, batch)
        chunk = min(whole_pages(max(lengths)) if paged else max(lengths), PREFILL_TOKENS)
        model = open_model(config, max(lengths), chunk)
        model.load(gpu_split=usable_gib(config, tokens) if self.split else None, callback=lambda *_: on_work())
        generator = ExLlamaV2DynamicGenerator(
            model,
            ExLlamaV2Cache(model, max_seq_len=tokens),
            self.tokenizer,
            max_batch_size=batch,
            max_q_size=1,
            max_sampling_threads=1,
            paged=paged,
        )
        yield partial(self.continued, generator, on_work)
        model.unload()
        # The cache goes with the generator, which only the collector can free.
        del generator
        gc.collect()
        torch.cuda.empty_cache()

    def continued(
        self, generator: ExLlamaV2DynamicGenerator, on_work: Callable[[], None], starts: Sequence[Start]
    ) -> Iterator[Step]:
        return self.run(generator, {it: self.job(it) for it in starts}, on_work)

    def job(self, start: Start) -> ExLlamaV2DynamicJob:
        greedy = ExLlamaV2Sampler.Settings.greedy()
        return ExLlamaV2DynamicJob(
            torch.tensor([start.ids]), start.room, gen_settings=greedy, stop_conditions=self.stops
        )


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


def open_model(config: ExLlamaV2Config, longest_input: int, chunk: int | None = None) -> ExLlamaV2:
    config.max_input_len = chunk or longest_input
    # This also gives Phi its rotation for short texts, but it would switch YaRN off.
    if config.alt_rope_method != "yarn":
        config.max_seq_len = longest_input
    return ExLlamaV2(config)


def usable_gib(config: ExLlamaV2Config, cached_tokens: int) -> list[float]:
    """ExLlamaV2 splits without a thought for the cache, so each GPU keeps its share of that free."""
    free = [torch.cuda.mem_get_info(it)[0] for it in range(torch.cuda.device_count())]
    keys = cached_tokens * config.num_hidden_layers * config.num_key_value_heads * config.head_dim
    cache_bytes = 2 * keys * torch.half.itemsize
    return [(USABLE_VRAM_SHARE - cache_bytes / sum(free)) * it / GIB for it in free]


def end_tokens(folder: Path) -> Iterator[int]:
    """ExLlamaV2 keeps only the first EOS token in config.json, and a chat often ends on another."""
    for path in (folder / "config.json", folder / "generation_config.json"):
        named = json.loads(path.read_bytes()).get("eos_token_id") if path.exists() else None
        yield from (it for it in (named if isinstance(named, list) else [named]) if isinstance(it, int))


if __name__ == "__main__":
    with torch.inference_mode():
        serve({"measure": measure, "predict": predict, "reply": reply, "converse": converse, "replies": replies})
