"""Calls the helper's engine-free parts. Stdin maps names to calls, and stdout maps them to results."""

import json
import sys
from pathlib import Path

import torch
from evaluating import passages_of
from exchange import CannotRunError
from prompting import encode_plain, render_chat
from scoring import Comparison, cut_windows, standard_error


def compare(*chunks):
    """A chunk holds the source's probabilities, the variant's and the targets. Logits count only up to a constant."""
    comparison = Comparison()
    comparison.begin_window()
    for source, variant, targets in chunks:
        comparison.add(torch.tensor(source).log() + 3, torch.tensor(variant).log() - 5, torch.tensor(targets))
    return comparison.scores()


FUNCTIONS = {
    "compare": compare,
    "windows": lambda *args: [it.ids for it in cut_windows(*args)],
    "passages": lambda *args: passages_of(*args)._asdict(),
    "error": standard_error,
    "encode": lambda folder, text: encode_plain(Path(folder), text),
    "render": lambda folder, *rest: render_chat(Path(folder), *rest),
}


def call(function, *args):
    try:
        return FUNCTIONS[function](*args)
    except CannotRunError as error:
        return {"reason": str(error)}


print(json.dumps({name: call(*it) for name, it in json.load(sys.stdin).items()}))
