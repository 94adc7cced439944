"""What plain transformers makes of our quants. It uses none of our scripts.

Usage: vllm_quants.py logits (QUANT EXPECTED)... | kl SOURCE QUANT TEXT TOKENS
"""

import json
import sys
from pathlib import Path

import torch
import transformers


def load(folder):
    config = transformers.AutoConfig.from_pretrained(folder)
    options = {"dtype": torch.float32, "attn_implementation": "eager"}
    if hasattr(config, "quantization_config"):
        options["quantization_config"] = transformers.CompressedTensorsConfig(dequantize=True)
    model, found = getattr(transformers, config.architectures[0]).from_pretrained(folder, output_loading_info=True, **options)
    assert not found["missing_keys"], sorted(found["missing_keys"])[:3]
    return model.float()


def logits_of(quant, expected_path):
    expected = json.loads(Path(expected_path).read_text())
    try:
        output = load(quant)(input_ids=torch.tensor([expected["ids"][0]]), use_cache=False)
        return output.logits[0, -expected["positions"] :].tolist()
    except Exception as error:
        return repr(error)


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
        print(json.dumps({it: logits_of(it, path) for it, path in zip(arguments[::2], arguments[1::2], strict=True)}))
