"""How an evaluation script talks to the bot. Usage: SCRIPT REQUEST_FILE ANSWER_FILE"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path


class CannotRunError(Exception):
    """Its message is shown to people, as the end of a sentence."""


def serve(actions: Mapping[str, Callable[..., object]]) -> None:
    """Calls the action that the request names, with the request's other fields as its arguments."""
    request_path, answer_path = map(Path, sys.argv[1:])
    request = json.loads(request_path.read_bytes())
    answer: dict[str, object]
    try:
        answer = {"value": actions[request.pop("action")](**request)}
    except CannotRunError as error:
        answer = {"reason": str(error)}
    answer_path.write_text(json.dumps(answer, allow_nan=False))


def report_progress(done: int, total: int) -> None:
    print(f"\nprogress {done}/{total}", flush=True)


def report_said(**fields: object) -> None:
    """One message of a conversation."""
    print(f"\nsaid {json.dumps(fields)}", flush=True)
