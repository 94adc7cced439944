"""Prints a model's perplexity on the first 256 tokens of stdin, by transformers."""

import sys

import torch
from tokenizers import Tokenizer
from transformers import AutoModelForCausalLM

folder = sys.argv[1]
tokens = Tokenizer.from_file(f"{folder}/tokenizer.json").encode(sys.stdin.read(), add_special_tokens=False)
ids = torch.tensor([tokens.ids[:256]])
print(AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)(ids, labels=ids).loss.exp().item())
