"""Takes the place of a checkout's util/measure.py and util/optimize.py, which the PyPI package lacks.

The measurement gets shorter rows, and so little memory that it takes two passes, as it does on a large model.
"""

import importlib
from pathlib import Path

import exl3_cpu

COLUMNS = 256
HIDDEN_SIZE = 256
# Two hidden states are always held, so this leaves room for one candidate.
STATES_AT_ONCE = 3

exl3_cpu.install()
from exllamav3.modules import Module  # noqa: E402

name = Path(__file__).stem
script = importlib.import_module(f"exllamav3.conversion.{name}_model")
args, job_state, ok, error = script.prepare(script.parser.parse_args())
if ok:
    if name == "measure":
        args |= {"cal_cols": COLUMNS, "max_sys": STATES_AT_ONCE * args["cal_rows"] * COLUMNS * HIDDEN_SIZE * 4 / 2**30}
        # It reuses a state that layers add to in place, counting on the move to the GPU for a copy.
        Module.prepare_for_device = lambda _self, state, _params: state.clone()
    script.main(args, job_state)
else:
    print(f" !! Error: {error}")
