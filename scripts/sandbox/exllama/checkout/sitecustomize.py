"""Python runs this first when the checkout is on PYTHONPATH. It answers in place of our helper, which needs torch."""

import os
import sys
from importlib import import_module

PACKAGES = {"evaluate_exl2.py": "exllamav2", "evaluate_exl3.py": "exllamav3"}

if package := PACKAGES.get(os.path.basename(sys.argv[0])):
    import_module(f"{package}.evaluation").answer(*sys.argv[1:])
    # An exception here, even SystemExit, would not end Python cleanly.
    os._exit(0)
