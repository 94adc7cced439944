"""Saves a folder's safetensors shards again as PyTorch's. Usage: to_pytorch.py FOLDER"""

import json
import sys
from pathlib import Path

import torch
from safetensors.torch import load_file

folder = Path(sys.argv[1])
names: dict[str, str] = {}
for shard in sorted(folder.glob("*.safetensors")):
    tensors, name = load_file(shard), f"pytorch_{shard.stem}.bin"
    torch.save(tensors, folder / name)
    names |= dict.fromkeys(tensors, name)
    shard.unlink()
(folder / "model.safetensors.index.json").unlink()
(folder / "pytorch_model.bin.index.json").write_text(json.dumps({"weight_map": names}))
