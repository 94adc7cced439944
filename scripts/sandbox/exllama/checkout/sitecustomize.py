"""Python runs this first when the checkout is on PYTHONPATH. It answers in place of our scripts, which need torch."""

import os
import sys
from importlib import import_module

STAND_INS = {
    "evaluate_exl2.py": "exllamav2.evaluation",
    "evaluate_exl3.py": "exllamav3.evaluation",
    "rehearse_exl3.py": "exllamav3.rehearsal",
}

if module := STAND_INS.get(os.path.basename(sys.argv[0])):
    import_module(module).answer(*sys.argv[1:])
    # An exception here, even SystemExit, would not end Python cleanly.
    os._exit(0)
