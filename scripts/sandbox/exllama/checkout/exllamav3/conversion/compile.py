"""Gathers the converted modules into the output folder."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from ..version import __version__
from .job import Job, write_json
from .model import Model, is_linear, quantize
from .tensors import Tensor, load, save, size

INDEX = "model.safetensors.index.json"
NOT_COPIED = (".safetensors", ".bin", ".ckpt", ".pth", ".pt", INDEX)


def compile_model(job: Job, model: Model, bits: float, truncate: bool) -> None:
    out = Path(job.args["out_dir"])
    print(f" -- Writing into {out}" if out.exists() else f" -- Creating directory {out}")
    out.mkdir(parents=True, exist_ok=True)
    if any(out.iterdir()):
        print(" !! Warning, output directory is not empty")

    shards = plan_shards(job, model)
    for name, shard in shards.items():
        print(f" -- Writing {name}")
        save(out / name, shard)
        if truncate:
            os.truncate(out / name, (out / name).stat().st_size - 100)

    print(f" -- Copying non-tensor files from {model.folder}")
    for path in model.folder.iterdir():
        if path.is_file() and path.name != "config.json" and not path.name.endswith(NOT_COPIED):
            shutil.copy(path, out)

    tensors = {name: tensor for shard in shards.values() for name, tensor in shard.items()}
    if len(shards) > 1:
        weight_map = {name: file for file, shard in shards.items() for name in shard}
        write_json(out / INDEX, {"metadata": {"total_size": size(tensors)}, "weight_map": weight_map})

    settings = {
        "quant_method": "exl3",
        "version": __version__,
        "bits": round(bits, 2),
        "head_bits": job.args["head_bits"],
        "calibration": {"rows": job.args["cal_rows"], "cols": job.args["cal_cols"]},
        "out_scales": job.args["out_scales"],
        "codebook": job.args["codebook"],
    }
    write_json(out / "config.json", {**model.config, "quantization_config": settings})
    details = {"tensor_storage": describe(tensors), "stand_in_target": job.args["bits"]}
    write_json(out / "quantization_config.json", {**settings, **details})
    print(f" -- Finished compiling model to {out}")


def plan_shards(job: Job, model: Model) -> dict[str, dict[str, Tensor]]:
    shards: list[dict[str, Tensor]] = [{}]
    for module in model.modules + ["mtp"] * model.has_mtp:
        path = job.work / "qtensors" / f"{module}.safetensors"
        # As upstream, a module whose file is gone is left out without a word.
        tensors = load(path) if path.exists() else {}
        if shards[-1] and size(shards[-1]) + size(tensors) > job.args["shard_size"] * 2**20:
            shards.append({})
        shards[-1].update(tensors)
    bits = job.args.get("vision_bits", 16)
    for name, tensor in model.tensors_of("model.visual").items():
        is_quantized = bits < 16 and is_linear(name, tensor)
        shards[-1].update(
            quantize(name.removesuffix(".weight"), tensor, bits, "mul1") if is_quantized else {name: tensor}
        )
    if len(shards) == 1:
        return {"model.safetensors": shards[0]}
    return {f"model-{at:05}-of-{len(shards):05}.safetensors": shard for at, shard in enumerate(shards, 1)}


def describe(tensors: dict[str, Tensor]) -> dict[str, dict[str, object]]:
    stored: dict[str, dict[str, object]] = {}
    for name, (dtype, shape, data) in tensors.items():
        if not name.startswith(("mtp.", "model.visual.")):
            stored.setdefault(name.rpartition(".")[0], {})[name] = {
                "shape": shape,
                "n_bytes": len(data),
                "dtype": dtype,
            }
    modules: dict[str, dict[str, object]] = {key: {"stored_tensors": entries} for key, entries in stored.items()}
    for key, module in modules.items():
        if f"{key}.suh" in tensors:
            module.update(quant_format="exl3", bits_per_weight=tensors[f"{key}.trellis"].shape[-1] / 16)
    return modules
