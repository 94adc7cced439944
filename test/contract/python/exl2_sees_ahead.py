"""Says whether a model's first prediction changes with a later token: as the environment has it, then with SDPA."""

import sys

import exl2_cpu
import torch

exl2_cpu.install()
from exllamav2 import ExLlamaV2, ExLlamaV2Config, attn  # noqa: E402

config = ExLlamaV2Config(sys.argv[1])
config.arch_compat_overrides()
model = ExLlamaV2(config)
model.load()


def sees_ahead():
    first, second = (model.forward(torch.tensor([[100, later]]))[0, 0] for later in (200, 300))
    return not first.equal(second)


as_given = sees_ahead()
attn.has_lower_right_sdpa, config.no_sdpa = True, False
print(as_given, sees_ahead())
