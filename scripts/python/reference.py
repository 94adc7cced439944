"""Runs a source in transformers, to compare an engine's reading of it with. It runs none of the model's code."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

import torch
import transformers
from exchange import CannotRunError, report_progress, serve
from loading import class_of, stored_type, with_index
from safetensors.torch import load_file
from tokenizers import Tokenizer
from torch.nn.utils import parametrize

TEXTS = [
    "The ferry leaves at 7:45, and it's 1,280 metres to the far bank. We'll need two tickets, won't we?",
    "def area(width, height):\n    return width * height  # in m2\n\nprint(area(12, 345))",
    "Le café est déjà fermé. Die Brücke ist schön. Завтра будет дождь. 今天我们去图书馆。",
]
PASSAGE = (
    "Mara keeps the lighthouse on the north cape. Every evening she climbs the ninety steps, cleans the great lens and "
    "writes the wind and the weather in a green notebook. Her brother Tomas brings bread, oil and letters on Fridays, "
    "unless the sea is too rough for his boat. Last winter a storm broke three windows, and the two of them spent a "
    "week nailing boards over the gaps."
)
POSITIONS = 15
# At each position, the likeliest tokens show what matters, and those from all over the vocabulary show the rest.
LIKELIEST, SPREAD = 32, 96


def reference(folder: str, kind: str) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as linked:
        source = with_index(Path(folder), Path(linked))
        tokenizers = tokenizers_of(source)
        model = load(source, kind)
        report_progress(1, 2)
        texts = texts_for(kind, model)
        tokenizations = [[encode(*parts) for parts in texts] for encode in tokenizers]
        answer: dict[str, Any] = {"version": transformers.__version__, "texts": texts, "tokenizations": tokenizations}
        if kind == "generator":
            # The second time round, each word is predicted from one far back, which a wrong rope setting upsets.
            answer |= predictions(model, with_bos(model, tokenizers[0](f"{PASSAGE} {PASSAGE}")))
        else:
            inputs = (
                [ids[: context_of(model)] for ids in tokenizations[0]] if texts else [tokenizers[0](it) for it in TEXTS]
            )
            output_of = vector if kind == "embedding" else score
            answer |= {
                "inputs": inputs,
                "rows": [output_of(model, source, torch.tensor([it])).tolist() for it in inputs],
            }
    if not torch.tensor(answer["rows"]).isfinite().all():
        raise CannotRunError("its output is not finite there")
    return answer


def tokenizers_of(source: Path) -> list[Any]:
    """A tokenizer class may build its steps anew and so differ from tokenizer.json. Either may be the one meant."""
    by_class = transformers.AutoTokenizer.from_pretrained(source, trust_remote_code=False)
    as_saved = Tokenizer.from_file(str(source / "tokenizer.json"))
    as_saved.no_padding()
    as_saved.no_truncation()
    return [lambda *parts: list(by_class(*parts)["input_ids"]), lambda *parts: as_saved.encode(*parts).ids]


class Widened(torch.nn.Module):
    def forward(self, weight: torch.Tensor) -> torch.Tensor:
        return weight.float()


def load(source: Path, kind: str) -> Any:  # noqa: ANN401
    loader: Any = transformers.AutoModel if kind == "embedding" else class_of(source)
    model, found = loader.from_pretrained(
        source,
        dtype=stored_type(source),
        trust_remote_code=False,
        output_loading_info=True,
        attn_implementation="eager",
    )
    if missing := sorted(it for it in found["missing_keys"] if not (kind == "embedding" and "pooler" in it)):
        raise CannotRunError(f"it finds no {missing[0]}")
    # The weights stay as they are stored, and each is widened only while it is used.
    for module in list(model.modules()):
        for name, weight in list(module.named_parameters(recurse=False)):
            if weight.is_floating_point() and weight.dtype != torch.float32:
                parametrize.register_parametrization(module, name, Widened(), unsafe=True)
    return model.eval()


def texts_for(kind: str, model: Any) -> list[list[str]]:  # noqa: ANN401
    if kind != "reranker":
        return [[it] for it in TEXTS]
    # A decoder's query and document stand in a prompt that only its runtime knows.
    return [] if model.can_generate() else [["When does the ferry leave?", it] for it in TEXTS]


def context_of(model: Any) -> int:  # noqa: ANN401
    return int(getattr(model.config.get_text_config(), "max_position_embeddings", None) or 2048) - 2


def with_bos(model: Any, ids: list[int]) -> list[int]:  # noqa: ANN401
    """Some models are unstable without it, though their tokenizers leave it to the chat template."""
    bos = getattr(model.config.get_text_config(), "bos_token_id", None)
    is_token = isinstance(bos, int) and 0 <= bos < model.get_input_embeddings().num_embeddings
    return [bos, *ids] if is_token and bos is not None and ids[0] != bos else ids


def predictions(model: Any, ids: list[int]) -> dict[str, Any]:  # noqa: ANN401
    ids = ids[: min(256, context_of(model))]
    logits = model(input_ids=torch.tensor([ids]), use_cache=False).logits[0].float()
    spread = torch.linspace(0, max(ids), SPREAD).long().tolist()
    places = sorted(set(torch.linspace(len(ids) // 2, len(ids) - 1, POSITIONS).long().tolist()))
    wanted = {at: logits[at].topk(min(LIKELIEST, logits.shape[1])).indices.tolist() + spread for at in places}
    return {
        "inputs": [ids],
        "positions": [{"at": at, "tokens": tokens} for at, tokens in wanted.items()],
        "rows": [logits[at, tokens].tolist() for at, tokens in wanted.items()],
    }


def vector(model: Any, source: Path, ids: torch.Tensor) -> torch.Tensor:  # noqa: ANN401
    """Follows the modules of sentence-transformers, as far as normalizing, which a server does."""
    states: torch.Tensor = model(input_ids=ids).last_hidden_state[0].float()
    listing = source / "modules.json"
    pooled = states.mean(0)
    for module in json.loads(listing.read_bytes()) if listing.exists() else []:
        folder = source / module["path"]
        if module["type"].endswith(".Pooling"):
            settings = json.loads((folder / "config.json").read_bytes())
            mode = str(settings.get("pooling_mode") or [key for key, value in settings.items() if value is True])
            pooled = states[0] if "cls" in mode else states[-1] if "lasttoken" in mode else pooled
        if module["type"].endswith(".Dense"):
            layer = {name: it.float() for name, it in load_file(folder / "model.safetensors").items()}
            pooled = torch.nn.functional.linear(pooled, layer["linear.weight"], layer.get("linear.bias"))
    return pooled


def score(model: Any, source: Path, ids: torch.Tensor) -> torch.Tensor:  # noqa: ANN401
    logits: torch.Tensor = model(input_ids=ids).logits[0].float()
    if not model.can_generate():
        return logits
    tokenizer = Tokenizer.from_file(str(source / "tokenizer.json"))
    return logits[-1, [tokenizer.token_to_id("yes"), tokenizer.token_to_id("no")]].softmax(0)[:1]


if __name__ == "__main__":
    with torch.no_grad():
        serve({"reference": reference})
