"""Stands in for the script that compares quants. In its figures, the earlier a tensor, the more it gains."""

import argparse
import sys
from pathlib import Path

from exllamav3.conversion.job import write_json
from exllamav3.conversion.orders import begin_script
from exllamav3.conversion.tensors import load_folder

parser = argparse.ArgumentParser(allow_abbrev=False)
parser.add_argument("-i", "--in_dir", nargs=2, type=Path, required=True)
parser.add_argument("-r", "--ref_dir", required=True)
parser.add_argument("-o", "--out_file", type=Path, required=True)
for flag in ("-l", "-cr", "-cc", "-d", "-ms"):
    parser.add_argument(flag, type=int)
args = parser.parse_args()
if not begin_script("measure"):
    sys.exit(0)

lower, upper = map(load_folder, args.in_dir)
print(" -- Starting pass 1/1...")
groups = []
for index, name in enumerate(it for it in lower if it.endswith(".trellis") and ".layers." in it):
    key = name.removesuffix(".trellis")
    print(f" -- Loading module (ref): \x1b[32;1m{key.rsplit('.', 2)[0]}\x1b[0m")
    gain = {"dkld": -0.01 / (index + 1), "dbits": 8 * (len(upper[name].data) - len(lower[name].data))}
    groups.append({"idx": index, "layers": [key], "candidates": [gain]})
write_json(args.out_file, {"groups": groups, "base_kld": 0.02})
print(" -- Done")
