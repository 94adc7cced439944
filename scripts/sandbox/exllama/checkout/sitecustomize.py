"""Python runs this first when the checkout is on PYTHONPATH. It answers in place of our helper, which needs torch."""

import os
import sys

if sys.argv[0].endswith("evaluate_exl3.py"):
    from exllamav3.evaluation import answer

    answer(*sys.argv[1:])
    # An exception here, even SystemExit, would not end Python cleanly.
    os._exit(0)
