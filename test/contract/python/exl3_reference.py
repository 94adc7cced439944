"""Writes what transformers makes of the sample model. Usage: exl3_reference.py MODEL OUT, with a question on stdin.

OUT/odd is a copy that wants a BOS token, and whose vocabulary ExLlamaV3 has to pad.
"""

import json
import shutil
import sys
from pathlib import Path

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

folder, out = map(Path, sys.argv[1:])
asked = json.load(sys.stdin)
tokenizer = AutoTokenizer.from_pretrained(folder)
model = AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)
ids = tokenizer.encode(asked["text"], add_special_tokens=False)


@torch.no_grad()
def perplexity(stream):
    windows = torch.tensor([stream[: asked["maxTokens"]]]).split(512, 1)
    loss = sum(model(it, labels=it).loss * (it.numel() - 1) for it in windows)
    return (loss / sum(it.numel() - 1 for it in windows)).exp().item()


chat = [{"role": "user", "content": asked["prompt"]}]
inputs = tokenizer.apply_chat_template(chat, add_generation_prompt=True, return_tensors="pt")
answer = model.generate(**inputs, do_sample=False, max_new_tokens=asked["replyTokens"])[0, inputs.input_ids.numel() :]
facts = {"perplexity": perplexity(ids), "reply": tokenizer.decode(answer, skip_special_tokens=True)}


def reply_to(prompt):
    inputs = tokenizer(prompt["text"], add_special_tokens=False, return_tensors="pt")
    ids = model.generate(**inputs, do_sample=False, max_new_tokens=prompt["max_tokens"])[0, inputs.input_ids.numel() :]
    ended = ids[-1].item() in model.generation_config.eos_token_id
    return {"ids": ids.tolist(), "text": tokenizer.decode(ids[:-1] if ended else ids), "ended": ended}


facts["promptTokens"] = inputs.input_ids.numel()
facts["replies"] = [reply_to(it) for it in asked["prompts"]]

torch.manual_seed(0)
model.resize_token_embeddings(1030, mean_resizing=False)
with_bos = [it for start in range(0, len(ids), 511) for it in [tokenizer.bos_token_id, *ids[start : start + 511]]]
facts["oddPerplexity"] = perplexity(with_bos)
model.bfloat16().save_pretrained(out / "odd")
shutil.copy(folder / "tokenizer.json", out / "odd")
settings = json.loads((folder / "tokenizer_config.json").read_text())
(out / "odd/tokenizer_config.json").write_text(json.dumps({**settings, "add_bos_token": True}))
(out / "facts.json").write_text(json.dumps(facts))
