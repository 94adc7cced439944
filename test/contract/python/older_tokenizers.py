"""Saves tokenizers without a tokenizer.json, each with the tokens that transformers makes of some texts."""

import base64
import json
import sys
from pathlib import Path

import sentencepiece
from tokenizers import ByteLevelBPETokenizer
from transformers import AutoTokenizer
from transformers.convert_slow_tokenizer import bytes_to_unicode

TEXTS = json.loads((Path(__file__).parent / "texts.json").read_text())
SIZE = 480
MARKERS = ["<|im_start|>", "<|im_end|>"]
UPPER, LOWER = r"[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]", r"[\p{Ll}\p{Lm}\p{Lo}\p{M}]"
LEAD = r"[^\r\n\p{L}\p{N}]?"
REST = r"\p{N}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+"


def sentence_piece(folder, prefix=True):
    with (folder / "tokenizer.model").open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(TEXTS), model_writer=file, model_type="bpe", vocab_size=SIZE, byte_fallback=True,
            normalization_rule_name="identity", remove_extra_whitespaces=False, add_dummy_prefix=prefix, minloglevel=2,
            **({} if prefix else {"bos_piece": "<bos>", "eos_piece": "<eos>", "user_defined_symbols": ["path"]}),
        )  # fmt: skip


def trained():
    tokenizer = ByteLevelBPETokenizer()
    tokenizer.train_from_iterator(TEXTS, vocab_size=SIZE, min_frequency=1, special_tokens=["<|endoftext|>"])
    return tokenizer


def vocab_and_merges(folder):
    trained().save_model(str(folder))


def tekken(folder):
    byte_of = {letter: byte for byte, letter in bytes_to_unicode().items()}
    vocab = trained().get_vocab()
    tokens = [bytes(byte_of[letter] for letter in text) for text in sorted(vocab, key=vocab.get)[1:]]
    pattern = f"{LEAD}{UPPER}*{LOWER}+|{LEAD}{UPPER}+{LOWER}*|{REST}"
    content = {
        "config": {"pattern": pattern, "default_vocab_size": SIZE - 9, "default_num_special_tokens": 8},
        "vocab": [{"rank": rank, "token_bytes": base64.b64encode(it).decode()} for rank, it in enumerate(tokens)],
        "special_tokens": [{"rank": at, "token_str": it} for at, it in enumerate(["<unk>", "<s>", "</s>", *MARKERS])],
    }
    (folder / "tekken.json").write_text(json.dumps(content))


ADDED = {"added_tokens_decoder": {SIZE + at: {"content": it, "special": True} for at, it in enumerate(MARKERS)}}
LLAMA = {"bos_token": "<s>", "eos_token": "</s>", "unk_token": "<unk>", "add_bos_token": True}
GEMMA = {**LLAMA, "bos_token": "<bos>", "eos_token": "<eos>", "pad_token": None, "mask_token": None}
KINDS = {
    "llama": (sentence_piece, {"tokenizer_class": "LlamaTokenizer", **LLAMA, **ADDED, "legacy": True}),
    "llama-first": (sentence_piece, {"tokenizer_class": "LlamaTokenizer", **LLAMA, "legacy": False}),
    "gemma": (lambda folder: sentence_piece(folder, False), {"tokenizer_class": "GemmaTokenizer", **GEMMA, **ADDED}),
    "gpt2": (vocab_and_merges, {"tokenizer_class": "GPT2Tokenizer", "additional_special_tokens": MARKERS}),
    "qwen2": (vocab_and_merges, {"tokenizer_class": "Qwen2Tokenizer", **ADDED}),
    "tekken": (tekken, {"tokenizer_class": "PreTrainedTokenizerFast", **LLAMA}),
}

for name, (write, settings) in KINDS.items():
    folder = Path(sys.argv[1]) / name
    folder.mkdir()
    write(folder)
    (folder / "tokenizer_config.json").write_text(json.dumps(settings))
    tokenizer = AutoTokenizer.from_pretrained(folder)
    texts = [*TEXTS, "An unseen sentence, with 42 other words.", "<|im_start|>user\nHello<|im_end|>"]
    (folder.parent / f"{name}.json").write_text(json.dumps([[text, tokenizer.encode(text)] for text in texts]))
