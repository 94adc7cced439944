"""Compares a quant's logits with those that families.py saved for its source."""

import json
from pathlib import Path

import numpy as np


def error_of(logits_of, quant, family_dir):
    """The median relative error over the last positions of the first text, or why the quant did not run."""
    expected = json.loads(Path(family_dir, "expected.json").read_text())
    try:
        logits = np.array(logits_of(quant, expected["ids"][0]))[-expected["positions"] :]
    except Exception as error:
        return repr(error)[:300]
    wanted = np.fromfile(Path(family_dir, "logits.f32"), np.float32).reshape(logits.shape)
    return float(np.median(np.linalg.norm(logits - wanted, axis=1) / np.linalg.norm(wanted, axis=1)))
