"""Measures an EXL3 variant against its source, or has it answer a prompt. The checkout must be on PYTHONPATH."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import chatting
import torch
from evaluating import Evaluation, Pass, Position, chosen_logits, compare, passages_of
from exchange import CannotRunError, serve
from exllamav3.cache import Cache
from exllamav3.generator import Generator, Job
from exllamav3.generator.sampler import GreedySampler
from exllamav3.model.config import Config
from exllamav3.model.model import Model
from exllamav3.modules import Module
from exllamav3.tokenizer import Tokenizer
from exllamav3.util.memory import free_mem
from interview import Interview, Prompt, Reply
from replying import MAX_BATCH, PREFILL_TOKENS, Continue, Speaker, Start, Step, cache_tokens
from scoring import WINDOW_TOKENS

GPU = torch.device("cuda:0")
# Each sequence of a recurrent model has a state of its own in VRAM, which can pass 100 MB.
MAX_RECURRENT_BATCH = 4
# Checkpoints of those states are kept in RAM.
CHECKPOINT_BYTES = 1024**3


def measure(source_dir: str, variant_dir: str, evaluation: Evaluation) -> dict[str, object]:
    context = Config.from_directory(source_dir).max_position_embeddings
    passages = passages_of(source_dir, evaluation, context)
    longest = max(len(it.ids) for it in passages.windows)
    source, variant = (Exl3Pass(open_model(it, longest), passages.inputs()) for it in (source_dir, variant_dir))
    return compare(source, variant, passages)


def predict(source_dir: str, ids: list[int], positions: list[Position]) -> dict[str, object]:
    return chosen_logits(Exl3Pass(open_model(source_dir), [torch.tensor([ids])]), positions)


def reply(variant_dir: str, template: str | None, split: bool, prompt: str, max_tokens: int) -> str:
    return chatting.answer(Exl3Speaker(variant_dir, split), prompt, template, max_tokens)


def converse(variant_dir: str, template: str | None, split: bool) -> None:
    chatting.converse(Exl3Speaker(variant_dir, split), template)


def replies(
    source_dir: str, variant_dir: str, split: bool, scored_tokens: int, prompts: list[Prompt], known: list[Reply] | None
) -> dict[str, object]:
    def open_pass(folder: str, windows: list[torch.Tensor]) -> Exl3Pass:
        return Exl3Pass(open_model(folder, max(it.shape[1] for it in windows)), windows)

    interview = Interview(Exl3Speaker(variant_dir, split), prompts, known)
    return interview.run(partial(open_pass, source_dir), partial(open_pass, variant_dir), scored_tokens)


class Exl3Speaker(Speaker):
    def __init__(self, folder: str, split: bool) -> None:
        config = Config.from_directory(folder)
        # This also adds the tokenizer's and the generation config's end tokens to the config's.
        self.tokenizer = Tokenizer.from_config(config)
        self.split = split
        stops = set(config.eos_token_id_list)
        super().__init__(folder, config.max_position_embeddings, self.tokenizer.actual_vocab_size, stops)

    def encode(self, text: str) -> list[int]:
        ids: list[int] = self.tokenizer.encode(text, encode_special_tokens=True)[0].tolist()
        return ids

    @contextmanager
    def loaded(self, lengths: Sequence[int], on_work: Callable[[], None]) -> Iterator[Continue]:
        model = open_model(str(self.folder), max(lengths))
        batch = min(len(lengths), MAX_RECURRENT_BATCH if model.caps.get("recurrent_states") else MAX_BATCH)
        # A job reserves one token more than it is allowed, and it is allowed one more than it needs.
        tokens = cache_tokens([it + 2 for it in lengths], batch)
        # The cache gets its memory as the model loads, so it has to come first.
        cache = Cache(model, max_num_tokens=tokens, max_batch_size=batch)
        # To find a split, the loader runs one chunk through the cache, which must hold it.
        sizes = {"max_batch_size": batch, "max_chunk_size": min(tokens, PREFILL_TOKENS)}
        model.load(device=None if self.split else GPU, callback=lambda *_: on_work(), **sizes)
        generator = Generator(
            model, cache, self.tokenizer, enable_defrag=False, recurrent_cache_size=CHECKPOINT_BYTES, **sizes
        )
        yield partial(self.continued, generator, on_work)
        model.unload()
        model.config.stc.close()
        free_mem()

    def continued(self, generator: Generator, on_work: Callable[[], None], starts: Sequence[Start]) -> Iterator[Step]:
        return self.run(generator, {it: self.job(it) for it in starts}, on_work)

    def job(self, start: Start) -> Job:
        # Version 1.4 stops one token early. Later ones are cancelled in time.
        limit = start.room + 1
        return Job(torch.tensor([start.ids]), max_new_tokens=limit, sampler=GreedySampler(), stop_conditions=self.stops)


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
        serve({"measure": measure, "predict": predict, "reply": reply, "converse": converse, "replies": replies})
