"""How far ExLlamaV2's rotary frequencies for a prepared copy are from those of transformers for its source.

Usage: exl2_rope.py CASES_FILE, as for exl3_agreement.py.
"""

import contextlib
import json
import sys
from pathlib import Path

import exl2_cpu
import torch
import transformers


def expected(source):
    """The frequencies of the global layers, and their scale."""
    config = transformers.AutoConfig.from_pretrained(source)
    model = getattr(transformers, config.architectures[0])(config)
    rotary = next(it for name, it in model.named_modules() if name.endswith("model.rotary_emb"))
    prefix = "" if hasattr(rotary, "inv_freq") else "full_attention_"
    return getattr(rotary, f"{prefix}inv_freq"), getattr(rotary, f"{prefix}attention_scaling")


def error(prepared, frequencies, scale):
    from exllamav2 import ExLlamaV2Config, rope

    config = ExLlamaV2Config(prepared)
    found, factor = rope.get_rope_params(torch.device("cpu"), config, config.rotary_embedding_base)
    return max((found / config.scale_pos_emb / frequencies - 1).abs().max().item(), abs(factor / scale - 1))


cases = json.loads(Path(sys.argv[1]).read_text())
with contextlib.redirect_stdout(sys.stderr):
    references = {it["name"]: expected(it["source"]) for it in cases}
    exl2_cpu.install()
    answers = {it["name"]: error(it["prepared"], *references[it["name"]]) for it in cases}
print(json.dumps(answers))
