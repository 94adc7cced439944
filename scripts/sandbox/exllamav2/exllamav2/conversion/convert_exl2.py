"""Stands in for ExLlamaV2's converter: its flags, status lines and files, with no GPU and meaningless weights.

Beside the package, `orders.json` may give a `perplexity` and a stage to `dieAt` once. `stages.log` lists each stage.
"""

import argparse
import json
import math
import os
import shutil
import signal
from pathlib import Path

ROOT = Path(__file__).parents[2]
parser = argparse.ArgumentParser()
for flag in ("-i", "-o", "-om", "-m", "-cf"):
    parser.add_argument(flag, type=Path)
for flag in ("-b", "-hb", "-ss"):
    parser.add_argument(flag, type=float)
parser.add_argument("-so", action="store_true")
args = parser.parse_args()
orders_file = ROOT / "orders.json"
orders = json.loads(orders_file.read_text()) if orders_file.exists() else {}


def compile_model() -> None:
    config = json.loads((args.i / "config.json").read_text())
    width = config["hidden_size"]
    shapes = {"model.embed_tokens.weight": [1, width]}
    for key in ["lm_head", *(f"model.layers.{n}.mlp.up_proj" for n in range(config["num_hidden_layers"]))]:
        shapes |= {f"{key}.q_weight": [round(8 * args.b), 256], f"{key}.q_invperm": [256]}
        shapes |= {f"{key}.{piece}": [1] for piece in ("q_scale", "q_scale_max", "q_groups")}
    header, end = {}, 0
    for name, shape in shapes.items():
        start, end = end, end + 4 * math.prod(shape)
        header[name] = {"dtype": "I32", "shape": shape, "data_offsets": [start, end]}
    text = json.dumps(header).encode()
    (args.cf / "output.safetensors").write_bytes(len(text).to_bytes(8, "little") + text + bytes(end))
    for path in args.i.iterdir():
        if path.is_file() and path.suffix != ".safetensors":
            shutil.copy(path, args.cf)
    config["quantization_config"] = {"quant_method": "exl2", "bits": args.b, "head_bits": args.hb}
    (args.cf / "config.json").write_text(json.dumps(config))


args.o.mkdir(exist_ok=True)
job_file = args.o / "job_new.json"
stages = ["Measuring"] if args.om else ["Optimizing", "Quantizing", "Compiling"]
job = json.loads(job_file.read_text()) if job_file.exists() else {"in_dir": str(args.i), "progress": stages[0]}
if args.m:
    job["measurement"] = json.loads(args.m.read_text())["measurement"]
if "invalid" in job or job["progress"] == "finished":
    print(" ** Error: Corrupted job" if "invalid" in job else " !! Job is already finished.")
    raise SystemExit

for stage in stages[stages.index(job["progress"]) :]:
    job_file.write_text(json.dumps(job | {"progress": stage}))
    with (ROOT / "stages.log").open("a") as log:
        print(stage, file=log)
    for completion in (0.0, 0.5, 1.0) if args.so else ():
        print(f"[STATUS]{json.dumps({'stage': stage, 'completion': completion})}[/STATUS]")
    if orders.get("dieAt") == stage:
        orders_file.write_text(json.dumps(orders | {"dieAt": None}))
        os.kill(os.getpid(), signal.SIGKILL)
    if stage == "Measuring":
        args.om.write_text(json.dumps({"measurement": {"model.layers.0.mlp": []}, "last_module_idx": 1}))
    elif stage == "Quantizing":
        print(f" -- Module quantized, calibration perplexity (quant): {float(orders.get('perplexity', 7)):.4f}")
    elif stage == "Compiling":
        compile_model()
job_file.write_text(json.dumps(job | {"progress": "finished"}))
print(" -- Finished")
