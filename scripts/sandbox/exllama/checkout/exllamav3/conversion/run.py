"""The conversion loop and the lines that it prints."""

from __future__ import annotations

import math
import time
from pathlib import Path

from .compile import compile_model
from .convert_model import IS_RECENT
from .job import Job
from .model import HEAD, Model, is_linear, quantize, quantize_embedding, to_half
from .orders import Orders
from .tensors import Tensor, save, size

# The most that upstream's corpus can supply.
CORPUS_TOKENS = 369 * 2560


def run(job: Job, orders: Orders) -> None:
    model = Model(Path(job.args["in_dir"]))
    print(f" -- Loaded model config\n    Architecture: {model.architecture}")
    print(f" -- Created model instance:\n     - [{len(model.layers)}x] TransformerBlock")
    print(" -- Loaded tokenizer")
    if not IS_RECENT:
        prepare_state(job, model)
    print(" -- Deciding quantization strategy")
    target = job.args["bits"]
    rates, average = model.allocate(target)
    if orders.fires("wrong-bits"):
        rates, _ = model.allocate(target - 1 if target >= 2 else target + 1)
    print(f" -- Final bitrate (excluding head): {average:4.2f}" + (" (--hq enabled)" if job.args["hq"] else ""))
    if IS_RECENT:
        prepare_state(job, model)

    saved_at = time.monotonic()
    for index in range(job.next_module, len(model.modules)):
        module = model.modules[index]
        print(f" -- Loading unquantized module: {module}")
        started = time.monotonic()
        orders.act(index, module, is_last=module == HEAD)
        convert_module(job, model, module, rates, started)
        print_eta(index - max(job.next_module, 1) + 1, (time.monotonic() - started) * (len(model.modules) - index - 1))
        if orders.checkpoint_every_module or time.monotonic() > saved_at + job.args["checkpoint_interval"]:
            job.save_checkpoint(index + 1)
            saved_at = time.monotonic()

    if model.has_mtp:
        print(" -- Quantizing MTP tensors\n -- Loading unquantized module: mtp")
        convert_module(job, model, "mtp", rates, time.monotonic())
    compile_model(job, model, average, truncate=orders.fires("truncated-output"))
    orders.record(finished=True)
    print(" -- All done")


def prepare_state(job: Job, model: Model) -> None:
    if job.next_module == 0:
        print(" -- Preparing input state")
        if job.args["cal_rows"] * job.args["cal_cols"] > CORPUS_TOKENS:
            raise IndexError("list index out of range")
        return
    if job.next_module < len(model.modules):
        print(f" -- Resuming at: {model.modules[job.next_module]}")
    else:
        print(f" -- Resuming after: {HEAD}")
    job.load_checkpoint()


def convert_module(job: Job, model: Model, module: str, rates: dict[str, float], started: float) -> None:
    source = model.tensors_of(module)
    if not source:
        raise ValueError(f"No tensors found for {module} matching supported quantization format.")
    if module != "mtp" and any(is_linear(name, tensor) for name, tensor in source.items()):
        print(f" -- Captured: {module}", flush=True)

    result: dict[str, Tensor] = {}
    for name, tensor in source.items():
        key = name.removesuffix(".weight")
        bits = rates.get(name, job.args["head_bits" if module == HEAD else "mtp_bits"])
        if is_linear(name, tensor) and bits < 16:
            result.update(quantize(key, tensor, bits, job.args["codebook"]))
            print(f" -- Quantized: {key:48}  bpw: {bits:5.2f}  proxy_err: 0.001000  o.  g_sc: 1.000000", flush=True)
            continue
        if name.endswith("embed_tokens.weight") and job.args.get("embed_bits", 16) < 16:
            result.update(quantize_embedding(key, tensor, job.args["embed_bits"]))
            continue
        result[name] = to_half(tensor)
        if is_linear(name, tensor):
            print(f" -- Unquantized: {key:46}  bpw: 16.00", flush=True)
    save(job.work / "qtensors" / f"{module}.safetensors", result)

    bpw = 8 * size(result) / sum(math.prod(tensor.shape) for tensor in source.values())
    errors = "rfn: 0.004000  cos: 0.000010  sqnr: 47.000000"
    seconds = time.monotonic() - started
    print(f" -- Quantized: {module:48}  bpw: {bpw:5.2f}  {errors}  [{seconds:.2f} s]  rss: 0.01 GB", flush=True)


def print_eta(timed_blocks: int, seconds_left: float) -> None:
    if timed_blocks >= 3:
        minutes = int(seconds_left // 60)
        left = f"{minutes or '< 1'} minute{'s' if minutes > 1 else ''}"
        print(f" -- Estimated remaining time: {left} (avg over last {min(timed_blocks, 8)} blocks)")
    elif timed_blocks > 0:
        print(f" -- Estimated remaining time: warming up ({timed_blocks}/3 timed blocks)")
