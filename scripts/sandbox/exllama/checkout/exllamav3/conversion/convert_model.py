"""The flags. The engine reads this file as text, so a copy for an older version loses the lines marked as newer."""

import argparse

from ..version import __version__

IS_RECENT = tuple(int(part) for part in __version__.split(".")[:2]) >= (1, 6)

parser = argparse.ArgumentParser(allow_abbrev=False, conflict_handler="resolve")
parser.add_argument("-i", "--in_dir")
parser.add_argument("-w", "--work_dir")
parser.add_argument("-o", "--out_dir")
parser.add_argument("-ss", "--shard_size", type=int)
parser.add_argument("-b", "--bits", type=float)
parser.add_argument("-hb", "--head_bits", type=float)  # newer than 1.4
parser.add_argument("-mb", "--mtp_bits", type=float)  # newer than 1.4
if not IS_RECENT:
    parser.add_argument("-hb", "--head_bits", type=int)
    parser.add_argument("-mb", "--mtp_bits", type=int)
parser.add_argument("-eb", "--embed_bits", type=int)  # newer than 1.4
parser.add_argument("-rcp", "--recipe")  # newer than 1.4
parser.add_argument("-cd", "--cal_data")  # newer than 1.4
parser.add_argument("-vb", "--vision_bits", type=int)  # newer than 1.4
parser.add_argument("-r", "--resume", action="store_true")
parser.add_argument("-cr", "--cal_rows", type=int)
parser.add_argument("-cc", "--cal_cols", type=int)
parser.add_argument("-cpi", "--checkpoint_interval", type=int, default=120)
parser.add_argument("-d", "--devices", default="0")
parser.add_argument("-dr", "--device_ratios", default="")
parser.add_argument("-cb", "--codebook", default="mul1")
parser.add_argument("-pm", "--parallel_mode", action="store_true")
parser.add_argument("--out_scales", default="auto" if IS_RECENT else "always", choices=["auto", "always", "never"])
if IS_RECENT:
    parser.add_argument("-hq", "--hq", type=int, nargs="?", const=1, default=0)
else:
    parser.add_argument("-hq", "--hq", action="store_true")
