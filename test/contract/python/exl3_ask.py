"""Answers the questions on stdin, a JSON object of function names and arguments, with ExLlamaV3's own code."""

import contextlib
import inspect
import json
import math
import struct
import sys
import tempfile
from pathlib import Path

import exl3_cpu
import torch

exl3_cpu.install()
from exllamav3 import Config, Model, Tokenizer  # noqa: E402
from exllamav3.architecture.architectures import get_architectures  # noqa: E402
from exllamav3.conversion import allocation, convert_model, measure_model, optimize_model  # noqa: E402

# Loaders of vision models read this file. None of its values changes a size.
PREPROCESSOR = {
    "image_mean": [0.5] * 3, "image_std": [0.5] * 3, "resample": 3, "rescale_factor": 1 / 255,
    "size": {"width": 896, "height": 896, "shortest_edge": 65536, "longest_edge": 16777216},
    "temporal_patch_size": 2, "merge_size": 2, "do_convert_rgb": True, "do_normalize": True,
}  # fmt: skip
PROCESSORS = {"gemma3": "Gemma3ImageProcessor", "mistral3": "PixtralImageProcessor"}


def architectures():
    return sorted(get_architectures())


def settings(*commands):
    """What each command line comes to. They run in order, so one may resume another."""
    results = []
    for command in commands:
        args, _, ok, error = convert_model.prepare(convert_model.parser.parse_args(command))
        results.append(args if ok else {"error": error})
    return results


def measure_settings(*command):
    args, _, ok, error = measure_model.prepare(measure_model.parser.parse_args(command))
    return args if ok else {"error": error}


def optimize(*command):
    """Runs the optimizer, and gives the settings that it ran with."""
    args, job_state, ok, error = optimize_model.prepare(optimize_model.parser.parse_args(command))
    assert ok, error
    optimize_model.main(args, job_state)
    return args


def plans(models, recipes):
    return {name: plan(it["config"], it["shapes"], recipes) for name, it in models.items()}


def plan(config_json, shapes, recipes):
    """A model's modules in order, and for each recipe its tensors' shapes and bytes once quantized."""
    with tempfile.TemporaryDirectory() as folder:
        write_hollow_model(Path(folder), config_json, shapes)
        config = Config.from_directory(folder)
        model = Model.from_config(config)
        copied = {}
        for component in config.model_classes.values():
            copied |= component.get_additional_compiled_tensors(config)

    leaves = [it for module in model.modules for it in module if not it.modules]
    takes_halves = "half_steps" in inspect.signature(allocation.create_q_strategy).parameters
    sizes = []
    for recipe in recipes:
        targets = (recipe["bits"], recipe["headBits"], 4, recipe["hq"])
        options = {"half_steps": True} if takes_halves else {}
        rates, _ = allocation.create_q_strategy(model, None, config, *targets, **options)
        size = sum(it["n_bytes"] for it in copied.values())
        for leaf in leaves:
            if leaf.key not in rates:
                size += sum(2 * math.prod(shape) for name, shape in shapes.items() if name.startswith(f"{leaf.key}."))
            else:
                scales = 2 * (leaf.in_features + leaf.out_features)
                size += leaf.in_features * leaf.out_features * rates[leaf.key] / 8 + scales
        sizes.append(size)
    return {"modules": [it.key for it in model.modules], "bytes": sizes}


def write_hollow_model(folder, config, shapes):
    """The weights are a hole in a sparse file."""
    header, end = {}, 0
    for name, shape in shapes.items():
        start, end = end, end + 2 * math.prod(shape)
        header[name] = {"dtype": "BF16", "shape": shape, "data_offsets": [start, end]}
    encoded = json.dumps(header).encode()
    with (folder / "model.safetensors").open("wb") as file:
        file.write(struct.pack("<Q", len(encoded)) + encoded)
        file.truncate(file.tell() + end)
    (folder / "config.json").write_text(json.dumps(config))
    kind = PROCESSORS.get(config["model_type"], "Qwen2VLImageProcessorFast")
    patch_size = config.get("vision_config", {}).get("patch_size")
    preprocessor = {**PREPROCESSOR, "image_processor_type": kind, "patch_size": patch_size}
    (folder / "preprocessor_config.json").write_text(json.dumps(preprocessor))


def divergences(text, max_tokens, source, *quants):
    """Each quant's KL divergence from the source, with whole models and torch's own formula."""
    windows = Tokenizer.from_config(Config.from_directory(source)).encode(text)[:, :max_tokens].split(512, 1)
    reference = log_probabilities(source, windows)
    divergence = torch.nn.KLDivLoss(reduction="batchmean", log_target=True)
    return [divergence(log_probabilities(it, windows), reference).item() for it in quants]


@torch.inference_mode()
def log_probabilities(folder, windows):
    model = Model.from_config(Config.from_directory(folder))
    model.load(device="cpu")
    return (
        torch.cat([model.forward(it, {"attn_mode": "flash_attn_nc"})[0, :-1] for it in windows]).float().log_softmax(-1)
    )


with contextlib.redirect_stdout(sys.stderr):
    answers = {name: globals()[name](*args) for name, args in json.load(sys.stdin).items()}
print(json.dumps(answers, default=str))
