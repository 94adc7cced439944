"""Renders chat templates as transformers does. Reads [template, variables] pairs, and writes null for a failure."""

import json
import sys

from transformers.utils.chat_template_utils import render_jinja_template


def render(template, variables):
    try:
        return render_jinja_template([variables.pop("messages")], chat_template=template, **variables)[0][0]
    except Exception:
        return None


json.dump([render(*pair) for pair in json.load(sys.stdin)], sys.stdout)
