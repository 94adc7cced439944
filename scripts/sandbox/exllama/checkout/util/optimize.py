"""Stands in for the script that mixes quants: it takes groups from the upper one while they fit."""

import argparse
import json
import shutil
import sys
from pathlib import Path

from exllamav3.conversion.compile import INDEX, describe
from exllamav3.conversion.job import write_json
from exllamav3.conversion.orders import begin_script
from exllamav3.conversion.tensors import load_folder, save

parser = argparse.ArgumentParser(allow_abbrev=False)
parser.add_argument("-i", "--in_dir", nargs=2, type=Path, required=True)
parser.add_argument("-m", "--measurement", type=Path, required=True)
parser.add_argument("-o", "--out_dir", type=Path, required=True)
parser.add_argument("-b", "--bitrate", type=float, required=True)
parser.add_argument("-ss", "--shard_size", type=int)
args = parser.parse_args()
if not begin_script("optimize"):
    sys.exit(0)

tensors, upper = map(load_folder, args.in_dir)
costs = {
    f"{it['layers'][0]}.trellis": it["candidates"][0]["dbits"]
    for it in json.loads(args.measurement.read_text())["groups"]
}
weights = sum(256 * tensors[name].shape[0] * tensors[name].shape[1] for name in costs)
spent = sum(8 * len(tensors[name].data) for name in costs)
for name, cost in costs.items():
    if spent + cost <= args.bitrate * weights:
        tensors[name] = upper[name]
        spent += cost

shutil.copytree(args.in_dir[0], args.out_dir, ignore=shutil.ignore_patterns("*.safetensors", INDEX), dirs_exist_ok=True)
save(args.out_dir / "model.safetensors", tensors)
config = json.loads((args.out_dir / "config.json").read_text())
# As upstream, the stated bitrate counts the scales.
scales = sum(8 * len(tensors[name.replace("trellis", it)].data) for name in costs for it in ("suh", "svh"))
config["quantization_config"]["bits"] = round((spent + scales) / weights, 2)
write_json(args.out_dir / "config.json", config)
details = {"tensor_storage": describe(tensors), "stand_in_target": args.bitrate}
write_json(args.out_dir / "quantization_config.json", {**config["quantization_config"], **details})
print(f" -- Finished compiling model to {args.out_dir}")
