"""Installed as sitecustomize.py, which Python runs first. It puts our unchanged helper on the CPU."""

import sys
from pathlib import Path


def load_on_cpu(model):
    """Also notes in the working directory the most modules that were loaded at once."""
    load_model = model.load
    model.load = lambda device: load_model(device="cpu")
    for module in model.modules:

        def load(_device, load=module.load, **options):
            load(exl3_cpu.CPU, **options)
            counts.append(sum(it.device is not None for it in modules))
            Path("most-modules").write_text(str(max(counts)))

        module.load = load
    modules.extend(model.modules)
    return model


if sys.argv[0].endswith("evaluate_exl3.py"):
    import exl3_cpu

    exl3_cpu.install()
    from exllamav3 import Model

    modules, counts = [], []
    from_config = Model.from_config
    Model.from_config = lambda config: load_on_cpu(from_config(config))
