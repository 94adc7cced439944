"""Stands in for the script that measures each tensor's sensitivity."""

import argparse
import json
import sys
from pathlib import Path

from exllamav3.conversion.model import Model
from exllamav3.conversion.orders import begin_script
from exllamav3.conversion.tensors import load

parser = argparse.ArgumentParser(allow_abbrev=False)
parser.add_argument("-m", "--model", type=Path, required=True)
parser.add_argument("-d", "--device", type=int)
parser.add_argument("-sh", "--shaped", action="store_true")
parser.add_argument("-tr", "--trace", type=Path, required=True)
parser.add_argument("--max-sys", type=float, required=True)
parser.add_argument("-o", "--out", type=Path, required=True)
args = parser.parse_args()
if not begin_script("sensitivity"):
    sys.exit(0)

load(args.trace)
keys = [name.removesuffix(".weight") for name in Model(args.model).allocate(4)[0]]
for key in keys:
    print(f"    {key:60} rfn 0.29000   kld  0.00100000   inj_rfn 0.010000")
args.out.write_text(json.dumps({"results": [{"key": key} for key in keys]}))
print(f"\n -- Saved: {args.out}")
