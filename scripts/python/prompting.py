"""Turns text into what a model expects to read. Only data is taken from the model's folder."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NoReturn, TypedDict

from exchange import CannotRunError
from jinja2 import TemplateError
from jinja2.sandbox import ImmutableSandboxedEnvironment
from tokenizers import Tokenizer

# These tags only mark the assistant's part for training.
GENERATION_TAG = re.compile(r"(\{%[-+]?\s*)(end)?generation(?=\s*[-+]?%\})")
REQUEST = "Write a passage from a longer text."
# Marks the place of the assistant's words.
MARK = "QUANTSMITH"
# With today's date in the system prompt, the tokens would change from one day to the next.
FIXED_DATE = "01 Jan 2026"


class Turn(TypedDict):
    prompt: str
    reply: str


def encode_prompt(
    folder: Path,
    prompt: str,
    template: str | None,
    encode: Callable[[str], list[int]],
    earlier: Sequence[Turn] = (),
    system: str | None = None,
) -> list[int]:
    """Uses the chat template if there is one. `encode` must recognize special tokens."""
    if template is not None:
        return encode(render_chat(folder, template, prompt, earlier=earlier, system=system))
    lines = [*filter(None, [system]), *(it["prompt"] + it["reply"] for it in earlier), prompt]
    prefix, tokens = encode_plain(folder, "\n".join(lines))
    return prefix + tokens


def with_latest_turns(
    encode_after: Callable[[Sequence[Turn]], list[int]], earlier: Sequence[Turn], max_tokens: int, context: int
) -> list[int]:
    """Leaves out the first turns until the context has room for the reply."""
    while len(tokens := encode_after(earlier)) + min(max_tokens, context // 2) > context and earlier:
        earlier = earlier[1:]
    return tokens


def open_tokenizer(folder: Path) -> Tokenizer:
    tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
    tokenizer.no_truncation()
    tokenizer.no_padding()
    return tokenizer


def encode_plain(folder: Path, text: str) -> tuple[list[int], list[int]]:
    """The tokens that the model wants before any text, such as BOS, and those of this text."""
    tokenizer = open_tokenizer(folder)
    # Despite its name, this makes the spelling of a special token ordinary text.
    tokenizer.encode_special_tokens = True
    probe = tokenizer.encode("a")
    prefix = probe.ids[: probe.sequence_ids.index(0)]
    if not prefix and read_settings(folder).get("add_bos_token"):
        bos = tokenizer.token_to_id(named_tokens(folder).get("bos_token", ""))
        prefix = [] if bos is None else [bos]
    return prefix, tokenizer.encode(text, add_special_tokens=False).ids


def chat_prefix(folder: Path, template: str) -> list[int]:
    """The tokens that lead up to the assistant's answer, or none if the template does not work."""
    try:
        # A finished turn shows what a generation prompt may leave open, such as a channel's name or an empty thought.
        before, found, _ = render_chat(folder, template, REQUEST, answer=MARK, date=FIXED_DATE).partition(MARK)
        lead = before if found else render_chat(folder, template, REQUEST, date=FIXED_DATE)
    except CannotRunError:
        return []
    ids: list[int] = open_tokenizer(folder).encode(lead.removesuffix(" "), add_special_tokens=False).ids
    return ids


def render_chat(
    folder: Path,
    template: str,
    prompt: str,
    answer: str | None = None,
    date: str | None = None,
    earlier: Sequence[Turn] = (),
    system: str | None = None,
) -> str:
    """A user's turn, and its answer if any."""
    pairs = [*((it["prompt"], it["reply"]) for it in earlier), (prompt, answer)]
    turns = [turn for pair in pairs for turn in zip(("user", "assistant"), pair, strict=True)]
    messages = [
        {"role": role, "content": content} for role, content in [("system", system), *turns] if content is not None
    ]
    return render_conversation(folder, template, messages, date)


def render_conversation(folder: Path, template: str, messages: list[dict[str, str]], date: str | None = None) -> str:
    """With the settings and names that templates for transformers count on."""
    jinja = ImmutableSandboxedEnvironment(trim_blocks=True, lstrip_blocks=True, extensions=["jinja2.ext.loopcontrols"])
    # Jinja's own filter escapes HTML.
    jinja.filters["tojson"] = lambda value, **options: json.dumps(value, **{"ensure_ascii": False, **options})
    source = GENERATION_TAG.sub(lambda tag: tag[1] + ("endif" if tag[2] else "if true"), template)
    try:
        text: str = jinja.from_string(source).render(
            named_tokens(folder),
            messages=messages,
            add_generation_prompt=messages[-1]["role"] == "user",
            tools=None,
            documents=None,
            raise_exception=raise_exception,
            strftime_now=lambda pattern: date or datetime.now().strftime(pattern),
        )
    except Exception as error:
        raise CannotRunError(f"its chat template failed ({error})") from error
    return text


def raise_exception(message: str) -> NoReturn:
    raise TemplateError(message)


def named_tokens(folder: Path) -> dict[str, str]:
    named = {name: it.get("content") if isinstance(it, dict) else it for name, it in read_settings(folder).items()}
    return {name: it for name, it in named.items() if name.endswith("_token") and isinstance(it, str)}


def read_settings(folder: Path) -> dict[str, object]:
    paths = [folder / "special_tokens_map.json", folder / "tokenizer_config.json"]
    files = [json.loads(path.read_bytes()) for path in paths if path.exists()]
    return {name: value for file in files for name, value in file.items() if value is not None}
