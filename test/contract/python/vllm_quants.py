"""What transformers makes of our quants.

Usage: vllm_quants.py errors (QUANT FAMILY)... | kl SOURCE QUANT TEXT TOKENS
"""

import json
import sys
from pathlib import Path

import torch
import transformers
from family_errors import error_of

sys.path.append(str(Path(__file__).parents[3] / "scripts/python"))
from linearized import load_linearized

# transformers knows these families' experts only as a stack, and vLLM takes them one by one.
STACKED_ONLY = ("qwen3_vl_moe", "gemma4", "gpt_oss", "granitemoehybrid")


def load(folder):
    config = transformers.AutoConfig.from_pretrained(folder)
    options = {"dtype": torch.float32, "attn_implementation": "eager"}
    if hasattr(config, "quantization_config"):
        options["quantization_config"] = transformers.CompressedTensorsConfig(dequantize=True)
    model, found = getattr(transformers, config.architectures[0]).from_pretrained(
        folder, output_loading_info=True, **options
    )
    if found["missing_keys"]:
        assert config.model_type in STACKED_ONLY, sorted(found["missing_keys"])[:3]
        model = load_linearized(Path(folder), **options)
    return model.float()


def logits_of(quant, ids):
    return load(quant)(input_ids=torch.tensor([ids]), use_cache=False).logits[0].numpy()


def kl_of(source, quant, text_path, tokens):
    """On one window, as the assistant's answer."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(quant)
    request = [{"role": "user", "content": "Write a passage from a longer text."}]
    prefix = tokenizer.encode(tokenizer.apply_chat_template(request, add_generation_prompt=True, tokenize=False))
    ids = torch.tensor([(prefix + tokenizer.encode(Path(text_path).read_text()))[: int(tokens)]])
    ours, theirs = (load(it)(input_ids=ids).logits[0, len(prefix) - 1 : -1].log_softmax(-1) for it in (source, quant))
    return float((ours.exp() * (ours - theirs)).sum(-1).mean())


action, *arguments = sys.argv[1:]
with torch.no_grad():
    if action == "kl":
        print(json.dumps(kl_of(*arguments)))
    else:
        pairs = zip(arguments[::2], arguments[1::2], strict=True)
        print(json.dumps({quant: error_of(logits_of, quant, family) for quant, family in pairs}))
