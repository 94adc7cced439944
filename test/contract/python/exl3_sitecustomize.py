"""Installed as sitecustomize.py, which Python runs first. It puts our unchanged helper on the CPU."""

import sys
from pathlib import Path


def load_on_cpu(model):
    """Also notes in the working directory the most modules that were loaded at once, and what the generator fed."""
    load_model = model.load
    model.load = lambda device, **options: load_model(device="cpu", **options)
    model.prefill, model.forward = noting_input(model.prefill), noting_input(model.forward)
    for module in model.modules:

        def load(_device, load=module.load, **options):
            load(exl3_cpu.CPU, **options)
            counts.append(sum(it.device is not None for it in modules))
            Path("most-modules").write_text(str(max(counts)))

        module.load = load
    modules.extend(model.modules)
    return model


def noting_input(run):
    def noted(input_ids, params):
        with Path("fed").open("a") as file:
            print(*input_ids.shape, file=file)
        return run(input_ids, params)

    return noted


if sys.argv[0].endswith("evaluate_exl3.py"):
    import exl3_cpu

    exl3_cpu.install()
    exl3_cpu.install_generator()
    from exllamav3 import Model

    modules, counts = [], []
    from_config = Model.from_config
    Model.from_config = lambda config: load_on_cpu(from_config(config))
