"""Installed as sitecustomize.py, which Python runs first. It puts our unchanged helper on the CPU.

The working directory gets `most-modules`, the most that were loaded at once, `devices`, those that had any, and `fed`,
the shape of each input from the generator.
"""

import sys
from pathlib import Path

# Too little for the whole of the sample model's quant.
FREE_VRAM_BYTES = 1_400_000


def watch(module):
    load, unload = module.load, module.unload

    def noted_load():
        load()
        loaded.add(module)
        counts.append(len(loaded))
        devices.add(module.device())
        Path("most-modules").write_text(str(max(counts)))
        Path("devices").write_text(" ".join(sorted(devices)))

    module.load = noted_load
    module.unload = lambda: (unload(), loaded.remove(module))


def watched_init(model, config):
    init(model, config)
    for module in model.modules:
        watch(module)


def noted_forward(model, input_ids, **options):
    with Path("fed").open("a") as file:
        print(*input_ids.shape, file=file)
    return forward(model, input_ids, **options)


if sys.argv[0].endswith("evaluate_exl2.py"):
    import exl2_cpu
    import torch

    exl2_cpu.install()
    from exllamav2 import ExLlamaV2

    loaded, devices, counts = set(), set(), []
    init, ExLlamaV2.__init__ = ExLlamaV2.__init__, watched_init
    forward, ExLlamaV2.forward_chunk = ExLlamaV2.forward_chunk, noted_forward
    torch.cuda.device_count = lambda: 2
    torch.cuda.mem_get_info = lambda _: (FREE_VRAM_BYTES, FREE_VRAM_BYTES)
