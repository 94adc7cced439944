"""Measures a compressed-tensors quant against its source in transformers, or has it answer a prompt."""

from __future__ import annotations

import gc
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import chatting
import torch
import transformers
from compressed_tensors.offload import dispatch_model
from evaluating import Evaluation, Pass, compare, passages_of
from exchange import serve
from interview import Interview, Prompt, Reply
from linearized import load_linearized
from loading import SinglePrecision, stored_type, with_index
from prompting import named_tokens, open_tokenizer
from replying import MAX_BATCH, Continue, Speaker, Start, Step

DEVICE = torch.device("cuda:0" if torch.cuda.is_available() else "cpu")
UNSTATED_CONTEXT = 2048


def measure(source_dir: str, variant_dir: str, evaluation: Evaluation) -> dict[str, object]:
    passages = passages_of(source_dir, evaluation, context_of(source_dir))
    starts = [it.start - 1 for it in passages.windows]
    source, variant = (WholePass(it, passages.inputs(), starts) for it in (source_dir, variant_dir))
    return compare(source, variant, passages)


def reply(variant_dir: str, template: str | None, split: bool, prompt: str, max_tokens: int) -> str:
    return chatting.answer(TransformersSpeaker(variant_dir), prompt, template, max_tokens)


def converse(variant_dir: str, template: str | None, split: bool) -> None:
    chatting.converse(TransformersSpeaker(variant_dir), template)


def replies(
    source_dir: str, variant_dir: str, split: bool, scored_tokens: int, prompts: list[Prompt], known: list[Reply] | None
) -> dict[str, object]:
    # Here the source can generate by itself, which is far less work than checking the variant's drafts.
    known = known or Interview(TransformersSpeaker(source_dir), prompts, None).own_replies()
    interview = Interview(TransformersSpeaker(variant_dir), prompts, known)
    return interview.run(partial(WholePass, source_dir), partial(WholePass, variant_dir), scored_tokens)


def settings_of(folder: str) -> Any:  # noqa: ANN401
    return transformers.AutoConfig.from_pretrained(folder, trust_remote_code=False)


def context_of(folder: str) -> int:
    return int(getattr(settings_of(folder).get_text_config(), "max_position_embeddings", None) or UNSTATED_CONTEXT)


@contextmanager
def opened(folder: str) -> Iterator[Any]:
    """The model, with whatever does not fit in VRAM left in RAM. A quant's activations are rounded as its type says."""
    with tempfile.TemporaryDirectory() as linked:
        source = with_index(Path(folder), Path(linked))
        is_quant = hasattr(settings_of(folder), "quantization_config")
        options = {"quantization_config": transformers.CompressedTensorsConfig(dequantize=True)} if is_quant else {}
        model = load_linearized(source, dtype=stored_type(source), **options)
    if DEVICE.type == "cuda":
        dispatch_model(model)
    # In 16 bits, the rounding of the activations would be most of an 8-bit quant's divergence.
    with SinglePrecision(keeps_type=False):
        yield model
    del model
    gc.collect()


class WholePass(Pass[int | None]):
    """Takes each window through the whole model and keeps its logits, so that one model at a time is in memory."""

    def __init__(self, folder: str, windows: list[torch.Tensor], starts: Sequence[int] | None = None) -> None:
        super().__init__([*range(len(windows)), None], windows, settings_of(folder).get_text_config().vocab_size)
        self.folder = folder
        self.starts = starts or [0] * len(windows)

    def run_body(self, on_module: Callable[[], None]) -> None:
        with opened(self.folder) as model:
            for at, (ids, start) in enumerate(zip(self.states, self.starts, strict=True)):
                kept = ids.shape[1] - start
                logits = model(input_ids=ids.to(DEVICE), use_cache=False, logits_to_keep=kept).logits[0, -kept:]
                # Counted from the highest, the logits that matter are small, and lose nothing in 16 bits.
                self.states[at] = (logits - logits.amax(-1, keepdim=True)).clamp(min=-1e4).half().cpu()
                on_module()

    def loaded(self, module: int | None) -> AbstractContextManager[None]:
        return nullcontext()

    def forward(self, module: int | None, state: torch.Tensor, window: int) -> torch.Tensor:
        return state

    def logits(self, window: int, positions: slice) -> torch.Tensor:
        start = self.starts[window]
        return self.states[window][positions.start - start : positions.stop - start]


class TransformersSpeaker(Speaker):
    def __init__(self, folder: str) -> None:
        self.tokenizer = open_tokenizer(Path(folder))
        super().__init__(folder, context_of(folder), self.tokenizer.get_vocab_size(), stops_of(folder))

    def encode(self, text: str) -> list[int]:
        ids: list[int] = self.tokenizer.encode(text, add_special_tokens=False).ids
        return ids

    @contextmanager
    def loaded(self, lengths: Sequence[int], on_work: Callable[[], None]) -> Iterator[Continue]:
        with opened(str(self.folder)) as model:

            def in_batches(starts: Sequence[Start]) -> Iterator[Step]:
                by_room = sorted(starts, key=lambda it: it.room)
                for at in range(0, len(by_room), MAX_BATCH):
                    yield from self.continued(model, by_room[at : at + MAX_BATCH], on_work)

            yield in_batches

    def continued(self, model: Any, starts: Sequence[Start], on_work: Callable[[], None]) -> Iterator[Step]:  # noqa: ANN401
        """The prompts are padded on the left, so that they all end together."""
        longest = max(len(it.ids) for it in starts)
        ids = torch.tensor([[0] * (longest - len(it.ids)) + list(it.ids) for it in starts], device=DEVICE)
        mask = torch.tensor([[at >= longest - len(it.ids) for at in range(longest)] for it in starts], device=DEVICE)
        mask, cache, left = mask.long(), None, {it: it.room for it in starts}
        while any(left.values()):
            positions = (mask.cumsum(-1) - 1).clamp(min=0)[:, -ids.shape[1] :]
            inputs = {"input_ids": ids, "attention_mask": mask, "position_ids": positions, "past_key_values": cache}
            output = model(**inputs, use_cache=True, logits_to_keep=1)
            logits, cache = output.logits[:, -1, : self.vocab_size], output.past_key_values
            ids, mask = (
                self.adjust(logits.nan_to_num()).argmax(-1, keepdim=True),
                torch.cat([mask, mask.new_ones(len(starts), 1)], -1),
            )
            on_work()
            for start, row, token in zip(starts, logits, ids[:, 0].tolist(), strict=True):
                if left[start]:
                    is_finite = bool(row.isfinite().all())
                    left[start] = left[start] - 1 if is_finite and token not in self.stops else 0
                    yield start, token if is_finite else None


def stops_of(folder: str) -> set[int]:
    """vLLM stops at the end tokens of the config, the generation config and the tokenizer."""
    has_own = Path(folder, "generation_config.json").exists()
    configs = [settings_of(folder).get_text_config(), has_own and transformers.GenerationConfig.from_pretrained(folder)]
    named = [getattr(it, "eos_token_id", None) for it in configs]
    named.append(open_tokenizer(Path(folder)).token_to_id(named_tokens(Path(folder)).get("eos_token", "")))
    return {token for it in named for token in (it if isinstance(it, list) else [it]) if token is not None}


if __name__ == "__main__":
    with torch.no_grad():
        serve({"measure": measure, "reply": reply, "converse": converse, "replies": replies})
