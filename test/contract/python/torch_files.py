"""Saves one state dict in each way that torch can, and as safetensors."""

import sys
from pathlib import Path

import torch
from safetensors.torch import save_file

out = Path(sys.argv[1])
torch.manual_seed(1)
tensors = torch.nn.Sequential(torch.nn.Linear(5, 3), torch.nn.LayerNorm(3)).state_dict()
fused = torch.randn(6, 4, 2).bfloat16()
tensors.update(
    second_half=fused[3:], permuted=fused.permute(2, 0, 1), tied=tensors["0.weight"], scalar=torch.tensor(1.5).half(),
    parameter=torch.nn.Parameter(torch.randn(2, 2)), position_ids=torch.arange(7).expand(1, -1),
    mask=torch.ones(3).bool(),
)  # fmt: skip
torch.save(tensors, out / "archive.bin")
torch.save(tensors, out / "protocol-4.bin", pickle_protocol=4)
torch.save(tensors, out / "old.bin", _use_new_zipfile_serialization=False)
torch.save(torch.nn.Linear(2, 2), out / "module.bin")
save_file(
    {name: it.detach().clone(memory_format=torch.contiguous_format) for name, it in tensors.items()},
    out / "model.safetensors",
)
