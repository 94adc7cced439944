"""Stands in for the script that turns sensitivities into a recipe. The stand-in converter does not follow it."""

import argparse
import json
import sys
from pathlib import Path

from exllamav3.conversion.orders import begin_script

parser = argparse.ArgumentParser(allow_abbrev=False)
parser.add_argument("-m", "--measurement", type=Path, required=True)
parser.add_argument("-b", "--bitrate", type=float, required=True)
parser.add_argument("-hb", "--head_bits", type=int, default=6)
parser.add_argument("-al", "--alpha", type=float)
parser.add_argument("-mink", "--min_k", type=float, default=1)
parser.add_argument("-o", "--out", type=Path, required=True)
args = parser.parse_args()
if not begin_script("allocate"):
    sys.exit(0)

assert args.min_k <= args.bitrate, f"target bitrate below min_k = {args.min_k}"
rates = [f"  {it['key']}: {int(args.bitrate)}" for it in json.loads(args.measurement.read_text())["results"]]
args.out.write_text("\n".join([f"target_bpw: {args.bitrate}", "tensors:", *rates]))
print(f"\n -- Saved: {args.out}")
