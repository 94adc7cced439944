"""Packs a model with ExLlamaV2's own quantizer. Usage: exl2_quants.py MODEL OUT, with a question on stdin.

OUT gets a folder for each quant. facts.json has what transformers makes of the weights that the quantizer meant.
"""

import copy
import json
import shutil
import sys
from pathlib import Path

import exl2_cpu
import torch
from safetensors.torch import save_file
from transformers import AutoModelForCausalLM, AutoTokenizer

folder, out = map(Path, sys.argv[1:])
asked = json.load(sys.stdin)
tokenizer = AutoTokenizer.from_pretrained(folder)
source = AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)
windows = torch.tensor([tokenizer.encode(asked["text"], add_special_tokens=False)[: asked["maxTokens"]]]).split(512, 1)


def quantize(name, bits):
    from exllamav2.conversion.adaptivegptq import AdaptiveGPTQ
    from exllamav2.conversion.qparams import QParams

    model, params = copy.deepcopy(source), QParams(128, bits, [0.5, 0.5], 4)
    tensors = {key: it.half() for key, it in model.state_dict().items()}
    for key, layer in model.named_modules():
        if not isinstance(layer, torch.nn.Linear):
            continue
        quantizer = AdaptiveGPTQ(layer)
        # Any inputs will do to give the rows an order of their own.
        quantizer.add_batch(torch.randn(8, layer.in_features))
        quantizer.prepare()
        quantizer.configure(params.group_size, params.bits, params.bits_prop, params.scale_bits)
        quantizer.quantize(keep_qweight=True, apply=True)
        del tensors[f"{key}.weight"]
        tensors |= quantizer.pack(key, params)
    shutil.copytree(folder, out / name, ignore=shutil.ignore_patterns("*.safetensors"), dirs_exist_ok=True)
    save_file(tensors, out / name / "output.safetensors")
    return model.float()


def compare(variant, cap=None):
    logits = (torch.cat([model(it).logits[0, :-1] for it in windows]).double() for model in (source, variant))
    p, q = ((cap * (it / cap).tanh() if cap else it).log_softmax(-1) for it in logits)
    targets = torch.cat([it[0, 1:] for it in windows])
    return {
        "kl": torch.nn.functional.kl_div(q, p, log_target=True, reduction="batchmean").item(),
        "perplexity": torch.nn.functional.nll_loss(q, targets).exp().item(),
        "top1": (p.argmax(-1) == q.argmax(-1)).double().mean().item(),
    }


def reply(model):
    chat = [{"role": "user", "content": asked["prompt"]}]
    inputs = tokenizer.apply_chat_template(chat, add_generation_prompt=True, return_tensors="pt")
    tokens = model.generate(**inputs, do_sample=False, max_new_tokens=asked["replyTokens"])
    return tokenizer.decode(tokens[0, inputs.input_ids.numel() :], skip_special_tokens=True)


exl2_cpu.install()
torch.manual_seed(0)
with torch.inference_mode():
    fine, coarse = quantize("fine", [6, 5]), quantize("coarse", [3, 2])
    facts = {"fine": compare(fine), "coarse": compare(coarse), "capped": compare(coarse, asked["cap"])}
    (out / "facts.json").write_text(json.dumps({**facts, "reply": reply(fine)}))
