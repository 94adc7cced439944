"""Corrects llama.cpp's converter where it misreads a model that transformers loads, and no mend of the files would do.

The checkout must be on the path. Its modules for single families are imported only when a model needs them.
"""

from collections.abc import Callable, Iterable
from functools import partialmethod
from pathlib import Path
from typing import Any

import conversion
from conversion.base import ModelBase, TextModel, gguf
from gguf_additions import Additions
from safetensors import safe_open

Config = dict[str, Any]
Original = Callable[..., Any]
MISREADS_FUSED_EXPERTS = {"LlamaModel", "Glm4MoeModel", "Glm4MoeLiteModel", "DeepseekV2Model", "Qwen3VLMoeTextModel"}


def install_corrections(model_dir: Path, additions: Additions) -> None:
    ranks = additions.get("poolingType") == gguf.PoolingType.RANK
    load_hparams, get_model_class = ModelBase.load_hparams, conversion.get_model_class
    ModelBase.load_hparams = staticmethod(lambda *args, **options: respelled(load_hparams(*args, **options)))
    conversion.get_model_class = lambda *args, **options: corrected(get_model_class(*args, **options), model_dir, ranks)
    # It would skip files whose names do not start with "model". The folder holds only the chosen weights.
    ModelBase.get_model_part_names = staticmethod(
        lambda folder, _prefix, suffix: sorted(path.name for path in folder.glob(f"*{suffix}"))
    )
    wrap(gguf.GGUFWriter, "add_tensor", widened)
    wrap(TextModel, "get_vocab_base_pre", pre_tokenizer_whatever_the_bos)
    if "preTokenizer" in additions:
        wrap(TextModel, "get_vocab_base_pre", pre_tokenizer_or(additions["preTokenizer"]))
    wrap(TextModel, "_set_vocab_llama_hf", vocabulary_with_scores)


def wrap(owner: type, name: str, wrapper: Original) -> None:
    """An operator's own checkout may have no such method."""
    if hasattr(owner, name):
        setattr(owner, name, partialmethod(wrapper, getattr(owner, name)))


def widened(writer: object, add: Original, name: str, tensor: object, *args: object, **options: object) -> None:
    """The converter keeps MXFP4 as it is, which cannot be quantized again. BF16 holds each of its values exactly."""
    kinds = gguf.GGMLQuantizationType
    if options.get("raw_dtype") == kinds.MXFP4:
        tensor = gguf.quants.quantize(gguf.quants.dequantize(tensor, kinds.MXFP4), kinds.BF16)
        options = {"raw_dtype": kinds.BF16}
    add(writer, name, tensor, *args, **options)


def respelled(config: Config) -> Config:
    """The converter reads the config through transformers, which gives even a dense Nemotron-H keys for experts."""
    if config.get("model_type") != "nemotron_h":
        return config
    config.setdefault("norm_eps", config.get("layer_norm_epsilon"))
    kinds = config.get("layers_block_type")
    if kinds and "moe" not in kinds:
        for key in ("num_experts_per_tok", "n_routed_experts", "n_group", "topk_group"):
            config.pop(key, None)
        letters = {"mamba": "M", "linear_attention": "M", "attention": "*", "full_attention": "*", "mlp": "-"}
        config["hybrid_override_pattern"] = "".join(letters[kind] for kind in kinds)
    return config


def corrected(model_class: Any, model_dir: Path, ranks: bool) -> Any:  # noqa: ANN401
    # Qwen's classes stop when a model has no multi-token prediction weights, unless told to leave them out.
    if hasattr(model_class, "opt_num_mtp_layers") and not any("mtp." in name for name in shapes_in(model_dir)):
        model_class.no_mtp = True
    if model_class.__name__ in MISREADS_FUSED_EXPERTS and has_experts_outputs_first(shapes_in(model_dir)):
        wrap(model_class, "modify_tensors", unfused_experts)
    # It would look for the model's name in a card that it is never given.
    wrap(model_class, "_is_qwen3_reranker", lambda *_: ranks)
    if model_class.__name__ == "Phi3MiniModel":
        wrap(model_class, "set_vocab", vocabulary_by_files)
    return model_class


def shapes_in(model_dir: Path) -> dict[str, list[int]]:
    shapes: dict[str, list[int]] = {}
    for path in model_dir.glob("*.safetensors"):
        with safe_open(path, "numpy") as file:
            shapes |= {name: file.get_slice(name).get_shape() for name in file.keys()}  # noqa: SIM118
    return shapes


def has_experts_outputs_first(shapes: dict[str, list[int]]) -> bool:
    """Qwen stores its fused experts with their inputs first, and transformers 5 saves them the other way round."""
    gate_up, down = (
        next((shape for name, shape in shapes.items() if name.endswith(f".experts.{part}_proj")), [])
        for part in ("gate_up", "down")
    )
    return len(gate_up) == len(down) == 3 and gate_up[1:] == [2 * down[2], down[1]]


def unfused_experts(model: TextModel, modify: Original, tensor: Any, name: str, bid: int | None) -> Iterable[Any]:  # noqa: ANN401
    if name.endswith(".experts.down_proj"):
        yield model.map_tensor_name(f"{name}.weight"), tensor
    elif name.endswith(".experts.gate_up_proj"):
        rows = tensor.shape[1] // 2
        for part, half in (("gate", tensor[:, :rows]), ("up", tensor[:, rows:])):
            yield model.map_tensor_name(f"{name.replace('gate_up', part)}.weight"), half.contiguous()
    else:
        yield from modify(model, tensor, name, bid)


def vocabulary_by_files(model: TextModel, set_vocab: Original) -> None:
    """It knows Phi 4's byte-level tokenizer by only one of the class names that it is saved under."""
    if (model.dir_model / "tokenizer.model").is_file():
        set_vocab(model)
    else:
        model._set_vocab_gpt2()


def vocabulary_with_scores(model: TextModel, _set_vocab: Original) -> None:
    """Without tokenizer.model it gives every token the same score, and llama.cpp then splits words wrongly."""
    if (model.dir_model / "tokenizer.model").is_file():
        model._set_vocab_sentencepiece()
        return
    # For a byte-level tokenizer this raises the error that sends the converter on to its next reader.
    gguf.LlamaHfVocab(model.dir_model)
    raise ValueError("Missing tokenizer.model")


def pre_tokenizer_whatever_the_bos(model: TextModel, recognize: Original, tokenizer: Any) -> object:  # noqa: ANN401
    """It knows a tokenizer by a hash of some tokens, which changes when a fine-tune turns the BOS token on or off."""
    try:
        return recognize(model, tokenizer)
    except NotImplementedError:
        adds_tokens = len(tokenizer.encode("")) > 0
        prefix = [] if adds_tokens else [tokenizer.bos_token_id]

    class Toggled:
        def encode(self, text: str) -> list[int]:
            return [*prefix, *tokenizer.encode(text, add_special_tokens=False)]

    return recognize(model, Toggled())


def pre_tokenizer_or(known: str) -> Original:
    """A checksum changes with the vocabulary, while our own converter goes by the patterns that split text."""

    def recognized(model: TextModel, recognize: Original, tokenizer: object) -> object:
        try:
            return recognize(model, tokenizer)
        except NotImplementedError:
            return known

    return recognized
