"""Quantizes a model for vLLM with llm-compressor, one layer at a time. It runs none of the model's code."""

from __future__ import annotations

import json
import re
import shutil
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TypedDict

import torch
from compressed_tensors.quantization import QuantizationScheme, preset_name_to_scheme
from exchange import CannotRunError, report_progress, serve
from linearized import load_linearized
from llmcompressor import oneshot
from llmcompressor.modifiers.gptq import GPTQModifier
from llmcompressor.modifiers.quantization import QuantizationModifier
from loading import SinglePrecision, stored_type, with_index
from prompting import encode_plain, open_tokenizer, render_conversation
from torch.utils.data import DataLoader

# One row in this many is a conversation.
CHAT_SHARE = 4
# No token's vector counts as longer than this many times the median.
LONGEST_VECTOR = 4


class Calibration(TypedDict):
    # A JSON file of the text and the conversations.
    path: str
    rows: int
    tokens: int
    template: str | None


class Tuning(TypedDict):
    damping: float
    # How the scales are chosen, or None for the scheme's own way.
    observer: str | None
    shrinks_sinks: bool


# docs/mlx-and-vllm.md has what each of these is worth.
TUNING: Tuning = {"damping": 0.1, "observer": "memoryless_mse", "shrinks_sinks": True}


class SinkAwareGptq(GPTQModifier):  # type: ignore[misc]
    """Attention sinks are a few tokens with huge inputs, which would set the damping for all the others."""

    def calibrate_module(self, module: torch.nn.Module, args: tuple[torch.Tensor, ...], output: torch.Tensor) -> None:
        inputs = args[0].float()
        if inputs.numel():
            lengths = inputs.norm(dim=-1, keepdim=True)
            limit = LONGEST_VECTOR * lengths.median()
            inputs = torch.where((lengths > limit) & (limit > 0), inputs * limit / lengths, inputs)
        super().calibrate_module(module, (inputs,), output)


def convert(
    source_dir: str,
    out_dir: str,
    scheme: str,
    group_size: int | None,
    whole: str,
    gptq: bool,
    calibration: Calibration | None,
    tuning: Tuning = TUNING,
) -> list[str]:
    """Returns its warnings."""
    shutil.rmtree(out_dir, ignore_errors=True)
    with tempfile.TemporaryDirectory() as linked:
        source = with_index(Path(source_dir), Path(linked))
        # vLLM runs no quant in single precision.
        model = load_linearized(source, dtype=torch.float16 if stored_type(source) == torch.float16 else torch.bfloat16)
        ignored, warnings = ignored_layers(model, whole, group_size)
        settings = {"config_groups": {"group_0": scheme_of(scheme, group_size, gptq and tuning)}, "ignore": ignored}
        gptq_class = SinkAwareGptq if tuning["shrinks_sinks"] else GPTQModifier
        recipe = gptq_class(**settings, dampening_frac=tuning["damping"]) if gptq else QuantizationModifier(**settings)

        rows = rows_of(source, calibration, model) if calibration else []
        if calibration and len(rows) < calibration["rows"] / 2:
            warnings.append(f"The calibration text was enough for only {len(rows)} of the {calibration['rows']} rows.")
        batches = [{"input_ids": torch.tensor([it]), "attention_mask": torch.ones(1, len(it)).long()} for it in rows]
        dataset = DataLoader(batches, batch_size=None) if batches else None  # type: ignore[arg-type, var-annotated]
        report_layers(model)
        with nullcontext() if torch.cuda.is_available() else SinglePrecision(keeps_type=True):
            oneshot(model=model, processor=open_tokenizer(source), recipe=recipe, dataset=dataset)
        model.save_pretrained(out_dir, save_compressed=True, max_shard_size="5GB")
    ignore_by_pattern(Path(out_dir, "config.json"), whole)
    return warnings


def ignore_by_pattern(path: Path, whole: str) -> None:
    """The saved list has the checkpoint's names, and a loader may call a vision tower something else."""
    config = json.loads(path.read_bytes())
    config["quantization_config"]["ignore"].append(f"re:.*(?:{whole})")
    path.write_text(json.dumps(config, indent=2) + "\n")


def ignored_layers(model: torch.nn.Module, whole: str, group_size: int | None) -> tuple[list[str], list[str]]:
    linear = {path: it.in_features for path, it in model.named_modules() if isinstance(it, torch.nn.Linear)}
    needed = {path for path in linear if re.search(whole, path)}
    odd = {path for path, width in linear.items() if width % (group_size or 1)} - needed
    # A layer's experts have one scheme.
    if any(".experts." in it for it in odd):
        odd |= {path for path in linear if ".experts." in path}
    if len(needed | odd) == len(linear):
        raise CannotRunError("it has no linear layer that this type can hold")
    warning = f"{len(odd)} layers stay in 16 bits, as groups of {group_size} weights do not divide their rows."
    return sorted(needed | odd), [warning] if odd else []


def scheme_of(name: str, group_size: int | None, tuning: Tuning | bool) -> QuantizationScheme:
    scheme = preset_name_to_scheme(name, ["Linear"])
    scheme.weights.group_size = group_size
    if isinstance(tuning, dict) and tuning["observer"]:
        scheme.weights.observer = tuning["observer"]
    return scheme


def rows_of(source: Path, calibration: Calibration, model: Any) -> list[list[int]]:  # noqa: ANN401
    """Rows from all over the text, and from the conversations in the model's own template."""
    given = json.loads(Path(calibration["path"]).read_bytes())
    context = getattr(model.config.get_text_config(), "max_position_embeddings", None) or calibration["tokens"]
    prefix, tokens = encode_plain(source, given["text"])
    room = min(calibration["tokens"], context) - len(prefix)

    def spread(ids: list[int], count: int) -> list[list[int]]:
        rows = [prefix + ids[at : at + room] for at in range(0, len(ids) - room + 1, room)]
        return [rows[at * len(rows) // count] for at in range(count)] if len(rows) > count else rows

    try:
        template = calibration["template"]
        texts = [render_conversation(source, template, it) for it in given["conversations"]] if template else []
    except CannotRunError:
        texts = []
    chat_tokens = open_tokenizer(source).encode("".join(texts), add_special_tokens=False).ids
    chats = spread(chat_tokens, calibration["rows"] // CHAT_SHARE)
    if not (rows := spread(tokens, calibration["rows"] - len(chats)) + chats):
        raise CannotRunError(f"the calibration text has fewer than {room} tokens")
    return rows


def report_layers(model: torch.nn.Module) -> None:
    """A layer's first projection runs when that layer's turn has come."""
    layers = {found[1]: it for path, it in model.named_modules() if (found := re.search(r"(?:layers|h)\.(\d+)$", path))}
    for number, layer in layers.items():
        first = next((it for it in layer.modules() if isinstance(it, torch.nn.Linear)), layer)
        first.register_forward_pre_hook(lambda *_, done=int(number): report_progress(done, len(layers)))


if __name__ == "__main__":
    serve({"convert": convert})
