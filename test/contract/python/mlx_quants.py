"""What the real mlx-lm makes of our quants.

Usage: mlx_quants.py errors (QUANT FAMILY)... | decode (QUANT OUT)... | convert SOURCE OUT BITS
"""

import json
import shutil
import sys
from functools import partial
from pathlib import Path

import mlx.core as mx
from family_errors import error_of
from mlx.utils import tree_flatten
from mlx_lm import convert, generate, load, utils


def logits_of(quant, ids):
    model = utils.dequantize_model(load(quant)[0])
    model.set_dtype(mx.float32)
    return model(mx.array([ids]))[0]


def decode(quant, out):
    """Saves the weights that MLX decodes as a plain model, and gives the quant's answer to a prompt."""
    model, tokenizer = load(quant)
    prompt = tokenizer.apply_chat_template(
        [{"role": "user", "content": "What is a quant?"}], add_generation_prompt=True
    )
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
    run = partial(error_of, logits_of) if action == "errors" else decode
    print(json.dumps({one: run(one, other) for one, other in zip(arguments[::2], arguments[1::2], strict=True)}))
