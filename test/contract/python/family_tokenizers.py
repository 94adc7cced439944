"""transformers' own tokenizer classes, filled with the real vocabularies that llama.cpp keeps for its tests.

Where it has none for a family, GPT-2's stands in for a byte-level vocabulary and Llama 2's for a SentencePiece one.
"""

import os
import struct
from functools import cache
from io import BytesIO
from pathlib import Path

import transformers
from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers, processors

LLAMA_CPP = Path(os.environ["LLAMA_CPP_DIR"])
TEMPLATE = "{% for m in messages %}[{{ m.role }}] {{ m.content }}\n{% endfor %}"
LLAMA3_SPLIT = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}|"
    r" ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
CONTROL, UNUSED = 3, 5
STRING, ARRAY = 8, 9


@cache
def tokenizer_of(kind: str) -> transformers.PreTrainedTokenizerBase:
    if kind in ("llama2", "gemma"):
        tokenizer = sentencepiece(kind)
    elif kind == "gemma4":
        tokenizer = filled(transformers.GemmaTokenizer, "gemma-4", add_bos_token=True)
    elif kind == "qwen2":
        tokenizer = filled(transformers.Qwen2Tokenizer, "qwen2")
    elif kind == "qwen35":
        tokenizer = filled(transformers.Qwen3_5Tokenizer, "qwen35")
    elif kind == "llama3":
        tokenizer = llama3()
    else:
        tokenizer = filled(transformers.GPT2Tokenizer, "gpt-2", add_bos_token=kind == "gpt2-bos")
    if kind == "glm":
        tokenizer.add_tokens(["[gMASK]", "<sop>", "<|user|>", "<|assistant|>", "<|observation|>"], special_tokens=True)
    tokenizer.chat_template = TEMPLATE
    return tokenizer


def filled(tokenizer_class: type, name: str, **options: bool) -> transformers.PreTrainedTokenizerBase:
    vocab, merges, special = read_bpe(name)
    tokenizer = tokenizer_class(vocab=vocab, merges=merges, **options)
    tokenizer.add_tokens(special, special_tokens=True)
    return tokenizer


def llama3() -> transformers.PreTrainedTokenizerBase:
    vocab, merges, special = read_bpe("llama-bpe")
    bos, eos = special[:2]
    backend = Tokenizer(models.BPE(vocab, merges, ignore_merges=True))
    backend.add_special_tokens(special)
    backend.pre_tokenizer = pre_tokenizers.Sequence(
        [pre_tokenizers.Split(Regex(LLAMA3_SPLIT), "isolated"), pre_tokenizers.ByteLevel(False, use_regex=False)]
    )
    backend.decoder = decoders.ByteLevel()
    backend.post_processor = processors.TemplateProcessing(f"{bos} $A", special_tokens=[(bos, vocab[bos])])
    return transformers.TokenizersBackend(tokenizer_object=backend, bos_token=bos, eos_token=eos)


def sentencepiece(kind: str) -> transformers.PreTrainedTokenizerBase:
    packed = read_vocabulary("llama-spm")
    tokens = list(packed["tokens"])
    if kind == "gemma":
        tokens[:3] = ["<unk>", "<bos>", "<eos>"]
    vocab = {text: index for index, text in enumerate(tokens)}
    splits = [(text[:cut], text[cut:]) for text in vocab for cut in range(1, len(text))]
    merges = [(left, right) for left, right in splits if left in vocab and right in vocab]
    merges.sort(key=lambda pair: -packed["scores"][vocab[pair[0] + pair[1]]])
    tokenizer_class = transformers.GemmaTokenizer if kind == "gemma" else transformers.LlamaTokenizer
    return tokenizer_class(vocab=vocab, merges=merges, add_bos_token=True)


def read_bpe(name: str) -> tuple[dict[str, int], list[tuple[str, ...]], list[str]]:
    packed = read_vocabulary(name)
    tokens = list(zip(packed["tokens"], packed["token_type"], strict=True))
    if name == "gemma-4":
        # The converter takes half a minute over all of it, and unlike the others does not know it by its ids.
        tokens = tokens[:20_000] + [(text, kind) for text, kind in tokens[20_000:] if len(text) == 1]
    vocab = {text: index for index, (text, kind) in enumerate(tokens) if kind != UNUSED and text[:4] != "[PAD"}
    pairs = (tuple(merge.split(" ")) for merge in packed["merges"])
    merges = [pair for pair in pairs if all(text in vocab for text in (*pair, "".join(pair)))]
    return vocab, merges, [text for text, kind in tokens if kind == CONTROL]


@cache
def read_vocabulary(name: str) -> dict[str, list]:
    """gguf's own reader makes an array of every token, which takes a minute for these files."""
    file = BytesIO((LLAMA_CPP / "models" / f"ggml-vocab-{name}.gguf").read_bytes())

    def number(code):
        return struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0]

    def value(kind):
        if kind == STRING:
            return file.read(number("Q")).decode()
        if kind == ARRAY:
            item = number("I")
            return [value(item) for _ in range(number("Q"))]
        return number("BbHhIif?__Qqd"[kind])

    file.seek(16)
    return {value(STRING).removeprefix("tokenizer.ggml."): value(number("I")) for _ in range(number("Q"))}
