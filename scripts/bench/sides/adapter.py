"""Saves a LoRA of every linear layer with random values, or merges one with PEFT.

Usage: adapter.py make BASE ADAPTER RANK, or adapter.py merge BASE ADAPTER OUTPUT
"""

import sys

import torch
from peft import LoraConfig, PeftModel, get_peft_model
from transformers import AutoModelForCausalLM

action, base, adapter, last = sys.argv[1:]
model = AutoModelForCausalLM.from_pretrained(base, dtype=torch.bfloat16)
if action == "make":
    config = LoraConfig(r=int(last), target_modules="all-linear", init_lora_weights=False)
    get_peft_model(model, config).save_pretrained(adapter)
else:
    PeftModel.from_pretrained(model, adapter).merge_and_unload().save_pretrained(last)
