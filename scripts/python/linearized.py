"""Loads a model as llm-compressor needs it, with a linear layer for each of a mixture's matrices."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import torch
import transformers
from compressed_tensors.utils import patch_attr
from exchange import CannotRunError
from llmcompressor.modeling.moe.conversion_mappings import ARCH_TO_2D_MAPPINGS, has_linearize_load_mappings
from llmcompressor.modeling.moe.linear_experts import LinearExperts2D
from llmcompressor.modeling.moe.linearize import get_non_linearized_moes, load_quantizable_moe
from loading import class_of
from transformers.monkey_patching import clear_patch_mapping, register_patch_mapping

# Mixtral's experts then keep the names w1, w2 and w3, which every loader knows.
ARCH_TO_2D_MAPPINGS.setdefault("mixtral", ARCH_TO_2D_MAPPINGS["deepseek_v4"])


def load_linearized(source: Path, **options: object) -> Any:  # noqa: ANN401
    model_class = class_of(source)
    from_pretrained = model_class.from_pretrained

    # transformers fills a missing tensor with noise. llm-compressor wraps its loader, so the check goes beneath that.
    def checked(folder: Path, **given: object) -> object:
        model, found = from_pretrained(folder, **given, **options, output_loading_info=True)
        if missing := sorted(found["missing_keys"]):
            raise CannotRunError(f"transformers finds no {missing[0]} in it")
        return model

    config = transformers.AutoConfig.from_pretrained(source, trust_remote_code=False)
    if hasattr(config, "quantization_config") and not has_linearize_load_mappings(config.model_type):
        # Such a family's experts are saved one by one, though transformers knows them only as a stack.
        with torch.device("meta"):
            stacks = {type(it) for _, it in get_non_linearized_moes(model_class(config))}
        register_patch_mapping({it.__name__: LinearExperts2D.get_linear_experts_cls(it) for it in stacks})
    try:
        with patch_attr(model_class, "from_pretrained", staticmethod(checked)), load_quantizable_moe(model_class):
            return model_class.from_pretrained(source, trust_remote_code=False).eval()
    finally:
        clear_patch_mapping()
