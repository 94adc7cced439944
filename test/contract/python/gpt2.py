"""Downloads GPT-2 as the Hub has it, and saves transformers' perplexity on a text. Usage: gpt2.py OUT"""

import json
import sys
from pathlib import Path

import torch
from huggingface_hub import snapshot_download
from transformers import AutoModelForCausalLM, AutoTokenizer

out = Path(sys.argv[1])
files = ["config.json", "generation_config.json", "merges.txt", "model.safetensors", "tokenizer*.json", "vocab.json"]
snapshot_download("openai-community/gpt2", local_dir=out / "model", allow_patterns=files)
text = json.loads(Path(__file__).with_name("texts.json").read_text("utf-8"))[0]
ids = AutoTokenizer.from_pretrained(out / "model").encode(text)
with torch.no_grad():
    loss = AutoModelForCausalLM.from_pretrained(out / "model")(torch.tensor([ids]), labels=torch.tensor([ids])).loss
(out / "expected.json").write_text(json.dumps({"text": text, "ids": ids, "perplexity": loss.exp().item()}))
