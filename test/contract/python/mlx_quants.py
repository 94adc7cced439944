"""What the real mlx-lm makes of our quants.

Usage: mlx_quants.py logits (QUANT EXPECTED)... | decode (QUANT OUT)... | convert SOURCE OUT BITS
"""

import json
import shutil
import sys
from pathlib import Path

import mlx.core as mx
from mlx.utils import tree_flatten
from mlx_lm import convert, generate, load, utils


def logits_of(quant, expected_path):
    expected = json.loads(Path(expected_path).read_text())
    try:
        model, _ = load(quant)
        model.set_dtype(mx.float32)
        return model(mx.array([expected["ids"][0]]))[0, -expected["positions"] :].tolist()
    except Exception as error:
        return repr(error)


def decode(quant, out):
    """Saves the weights that MLX decodes as a plain model, and gives the quant's answer to a prompt."""
    model, tokenizer = load(quant)
    prompt = tokenizer.apply_chat_template([{"role": "user", "content": "What is a quant?"}], add_generation_prompt=True)
    reply = generate(model, tokenizer, prompt, max_tokens=8)
    shutil.copytree(quant, out, ignore=shutil.ignore_patterns("*.safetensors*"))
    weights = dict(tree_flatten(utils.dequantize_model(model).parameters()))
    mx.save_safetensors(str(Path(out, "model.safetensors")), weights)
    return reply


action, *arguments = sys.argv[1:]
if action == "convert":
    source, out, bits = arguments
    convert(source, out, quantize=True, q_bits=int(bits))
    print(json.dumps(sum(it.stat().st_size for it in Path(out).glob("*.safetensors"))))
else:
    run = logits_of if action == "logits" else decode
    print(json.dumps({one: run(one, other) for one, other in zip(arguments[::2], arguments[1::2], strict=True)}))
