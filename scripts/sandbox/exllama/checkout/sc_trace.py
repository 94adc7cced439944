"""Stands in for the script that samples a model's own text."""

import argparse
import sys
from pathlib import Path

from exllamav3.conversion.orders import begin_script
from exllamav3.conversion.tensors import Tensor, save

parser = argparse.ArgumentParser(allow_abbrev=False)
parser.add_argument("-m", "--model_dir", type=Path, required=True)
parser.add_argument("-cs", "--cache_size", type=int)
parser.add_argument("-ambs", "--autosplit_max_batch_size", type=int, required=True)
parser.add_argument("-o", "--output", type=Path, required=True)
parser.add_argument("-co", "--cal_out", type=Path, required=True)
parser.add_argument("-cr", "--cal_rows", type=int, default=250)
parser.add_argument("-cc", "--cal_cols", type=int, default=2048)
args = parser.parse_args()
if not begin_script("trace", complaint="ModuleNotFoundError: No module named 'transformers'"):
    sys.exit(1)

(args.model_dir / "config.json").read_bytes()
print(f"    conv   0 turn 0: \x1b[33;1m  900\x1b[0m tokens (stop_token)   total \x1b[32;1m{256000:8,}\x1b[0m")
args.output.write_text("{}")
save(args.cal_out, {"input_ids": Tensor("I64", [1, 8], bytes(64))})
print(f" -- {args.cal_rows} calibration rows x up to {args.cal_cols} tokens -> {args.cal_out}")
