"""Takes the place of a checkout's convert.py, which the PyPI package lacks.

It checkpoints after every module, since ours take less than the usual two minutes. A file named `fault` in the working
directory holds `kill` or `oom`, which then happens once, while the second layer is being quantized.
"""

import json
import os
import signal
from pathlib import Path

import exl3_cpu
import torch

SECOND_LAYER = 2
FAULT = Path("fault")
pack_trellis = exl3_cpu.pack_trellis


def pack_or_fail(codes, quant_args):
    if FAULT.exists() and json.loads(checkpoint.read_text())["next_module_idx"] == SECOND_LAYER:
        fault = FAULT.read_text()
        FAULT.unlink()
        if fault == "oom":
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.")
        os.kill(os.getpid(), signal.SIGKILL)
    return pack_trellis(codes, quant_args)


exl3_cpu.pack_trellis = pack_or_fail
exl3_cpu.install()
from exllamav3.conversion import convert_model  # noqa: E402

convert_model.parser.set_defaults(checkpoint_interval=0)
args, job_state, ok, error = convert_model.prepare(convert_model.parser.parse_args())
if ok:
    checkpoint = Path(args["work_dir"], "ckpt", "job.json")
    convert_model.main(args, job_state)
else:
    print(f" !! Error: {error}")
