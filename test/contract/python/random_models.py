"""Saves small random models with real vocabularies, and what transformers and llama.cpp's converter make of them."""

import json
import os
import runpy
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import torch
import transformers
from gguf import GGUFReader
from sentencepiece import SentencePieceProcessor, sentencepiece_model_pb2
from tokenizers import AddedToken, Regex, Tokenizer, decoders, models, normalizers, pre_tokenizers, processors

LLAMA_CPP = Path(os.environ["LLAMA_CPP_DIR"])
TEXTS = [*json.loads(Path(__file__).with_name("texts.json").read_text("utf-8")), "a<think>b<s>c<|im_end|>d"]
TEMPLATE = "{% for m in messages %}[{{ m.role }}] {{ m.content }}\n{% endfor %}"
NORMAL, CONTROL = 1, 3
Json = dict[str, Any]


@dataclass
class Case:
    name: str
    architecture: str
    vocabulary: str
    dtype: torch.dtype
    config: Json = field(default_factory=dict)
    sharded: bool = False
    # Spelled as transformers 4 did: rope_scaling, merges as strings, the template in tokenizer_config.json.
    old: bool = False
    # The converter knows a tokenizer by a hash of its output, so it turns down a real pattern on another vocabulary.
    upstream: bool = True


LLAMA3_ROPE = {"rope_type": "llama3", "factor": 8.0, "low_freq_factor": 1.0, "high_freq_factor": 4.0}
YARN_ROPE = {"rope_type": "yarn", "factor": 4.0, "rope_theta": 1e6, "original_max_position_embeddings": 128}
CASES = [
    Case("llama3", "Llama", "llama-bpe", torch.bfloat16, {
        "tie_word_embeddings": True,
        "rope_parameters": {**LLAMA3_ROPE, "rope_theta": 5e5, "original_max_position_embeddings": 64},
    }, old=True),
    Case("llama-biased", "Llama", "gpt-2", torch.float32, {
        "attention_bias": True, "mlp_bias": True,
        "rope_parameters": {"rope_type": "linear", "factor": 2.0, "rope_theta": 1e4},
    }, sharded=True),
    Case("mistral", "Mistral", "spm-both", torch.float16, {"head_dim": 32, "sliding_window": None}, old=True),
    Case("qwen2", "Qwen2", "qwen2", torch.bfloat16, {"rope_parameters": YARN_ROPE}, sharded=True, old=True),
    Case("qwen3", "Qwen3", "qwen2", torch.float16, {
        "head_dim": 32, "tie_word_embeddings": True, "rope_parameters": YARN_ROPE,
    }),
    Case("spm-model", "Llama", "spm-model", torch.bfloat16, old=True),
    Case("spm-json", "Llama", "spm-json", torch.bfloat16, upstream=False),
    Case("tekken", "Mistral", "tekken", torch.bfloat16, upstream=False),
    Case("smaug", "Llama", "smaug-bpe", torch.bfloat16, upstream=False),
    Case("smollm", "Llama", "smollm", torch.bfloat16, upstream=False),
]  # fmt: skip


def main(out: Path) -> None:
    sys.path.insert(0, str(LLAMA_CPP))
    for case in CASES:
        folder = out / case.name / "model"
        folder.mkdir(parents=True)
        save_tokenizer = save_sentencepiece if case.vocabulary.startswith("spm") else save_byte_level
        size, ids = save_tokenizer(case, folder)
        # Real models pad their embedding beyond the tokenizer.
        save_model(case, size + 7, folder)
        model = transformers.AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)
        with torch.no_grad():
            logits = model(torch.tensor([ids[0]]), logits_to_keep=1).logits[0, -1]
        expected = {"texts": TEXTS, "ids": ids, "logits": logits.tolist()}
        (folder.parent / "expected.json").write_text(json.dumps(expected))
        if case.upstream:
            kind = "bf16" if case.dtype == torch.bfloat16 else "f16"
            sys.argv = ["convert", str(folder), "--outtype", kind, "--outfile", str(folder.parent / "upstream.gguf")]
            runpy.run_path(str(LLAMA_CPP / "convert_hf_to_gguf.py"), run_name="__main__")


def save_model(case: Case, vocab_size: int, folder: Path) -> None:
    torch.manual_seed(0)
    config = getattr(transformers, f"{case.architecture}Config")(
        vocab_size=vocab_size,
        hidden_size=64,
        intermediate_size=96,
        num_hidden_layers=2,
        num_attention_heads=4,
        num_key_value_heads=2,
        max_position_embeddings=512,
        initializer_range=0.15,
        **json.loads(json.dumps(case.config)),
    )
    model = transformers.AutoModelForCausalLM.from_config(config)
    # Norms start as ones and biases as zeros, which would hide a mix-up.
    for parameter in model.parameters():
        if parameter.ndim == 1:
            parameter.data += 0.2 * torch.randn_like(parameter)
    model.to(case.dtype).save_pretrained(folder, max_shard_size="5MB" if case.sharded else "1GB")
    if case.old:
        saved = json.loads((folder / "config.json").read_text())
        rope = saved.pop("rope_parameters")
        saved |= {"rope_theta": rope.pop("rope_theta"), "rope_scaling": rope if "factor" in rope else None}
        (folder / "config.json").write_text(json.dumps(saved))


@cache
def read_vocabulary(name: str) -> Json:
    fields = GGUFReader(LLAMA_CPP / "models" / f"ggml-vocab-{name}.gguf").fields
    return {key.removeprefix("tokenizer.ggml."): value.contents() for key, value in fields.items()}


def original_pattern(case_label: str) -> str:
    """The pattern of a model's own tokenizer.json, which llama.cpp's source quotes in a comment."""
    source = (LLAMA_CPP / "src" / "llama-vocab.cpp").read_text("utf-8")
    after = source.split(f"case LLAMA_VOCAB_PRE_TYPE_{case_label}:")[1].split("original regex from tokenizer.json")[1]
    return str(json.loads(after.splitlines()[1].strip(" /,")))


def save_byte_level(case: Case, folder: Path) -> tuple[int, list[list[int]]]:
    source, label = {
        "gpt-2": ("gpt-2", None),
        "smollm": ("gpt-2", None),
        "llama-bpe": ("llama-bpe", "LLAMA3"),
        "smaug-bpe": ("llama-bpe", "LLAMA3"),
        "tekken": ("llama-bpe", "TEKKEN"),
        "qwen2": ("qwen2", "QWEN2"),
    }[case.vocabulary]
    packed = read_vocabulary(source)
    tokens = list(zip(packed["tokens"], packed["token_type"], strict=True))
    vocab = {text: index for index, (text, kind) in enumerate(tokens) if kind == NORMAL}
    merges = [tuple(merge.split(" ")) for merge in packed["merges"]]
    tokenizer = Tokenizer(models.BPE(vocab, merges, ignore_merges=case.vocabulary in ("llama-bpe", "tekken")))
    tokenizer.add_special_tokens([text for text, kind in tokens if kind == CONTROL])
    tokenizer.add_tokens([AddedToken("<think>", normalized=False)])

    steps = [pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=label is None)]
    if label:
        steps.insert(0, pre_tokenizers.Split(Regex(original_pattern(label)), "isolated"))
    if case.vocabulary == "smollm":
        steps.insert(0, pre_tokenizers.Digits(individual_digits=True))
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence(steps)
    tokenizer.decoder = decoders.ByteLevel()
    if source == "qwen2":
        tokenizer.normalizer = normalizers.NFC()
    bos, eos = (packed["tokens"][packed[f"{role}_token_id"]] for role in ("bos", "eos"))
    if source == "llama-bpe":
        tokenizer.post_processor = starts_with(tokenizer, bos)
    save_files(
        case, folder, tokenizer, {"tokenizer_class": "PreTrainedTokenizerFast", "bos_token": bos, "eos_token": eos}
    )
    return tokenizer.get_vocab_size(), [tokenizer.encode(text).ids for text in TEXTS]


def save_sentencepiece(case: Case, folder: Path) -> tuple[int, list[list[int]]]:
    packed = read_vocabulary("llama-spm")
    proto = sentencepiece_model_pb2.ModelProto()
    proto.trainer_spec.model_type = proto.trainer_spec.BPE
    proto.trainer_spec.byte_fallback = True
    proto.normalizer_spec.name = "identity"
    proto.normalizer_spec.remove_extra_whitespaces = False
    for text, score, kind in zip(packed["tokens"], packed["scores"], packed["token_type"], strict=True):
        proto.pieces.add(piece=text, score=score, type=kind)

    vocab = {text: index for index, text in enumerate(packed["tokens"])}
    splits = [(text[:cut], text[cut:]) for text in vocab for cut in range(1, len(text))]
    merges = [(left, right) for left, right in splits if left in vocab and right in vocab]
    merges.sort(key=lambda pair: -packed["scores"][vocab[pair[0] + pair[1]]])
    tokenizer = Tokenizer(models.BPE(vocab, merges, unk_token="<unk>", fuse_unk=True, byte_fallback=True))
    tokenizer.add_special_tokens(["<unk>", "<s>", "</s>", "<|im_end|>"])
    tokenizer.normalizer = normalizers.Sequence([normalizers.Prepend("▁"), normalizers.Replace(" ", "▁")])
    tokenizer.post_processor = starts_with(tokenizer, "<s>")
    names = {"bos_token": "<s>", "eos_token": "</s>", "unk_token": "<unk>"}
    save_files(case, folder, tokenizer, {"tokenizer_class": "LlamaTokenizer", "add_bos_token": True, **names})

    ids = [tokenizer.encode(text).ids for text in TEXTS]
    if case.vocabulary != "spm-json":
        (folder / "tokenizer.model").write_bytes(proto.SerializeToString())
        processor = SentencePieceProcessor(model_proto=proto.SerializeToString())
        ids[:-1] = processor.encode(TEXTS[:-1], add_bos=True)
    if case.vocabulary == "spm-model":
        (folder / "tokenizer.json").unlink()
    return tokenizer.get_vocab_size(), ids


def starts_with(tokenizer: Tokenizer, bos: str) -> processors.TemplateProcessing:
    return processors.TemplateProcessing(single=f"{bos} $A", special_tokens=[(bos, tokenizer.token_to_id(bos))])


def save_files(case: Case, folder: Path, tokenizer: Tokenizer, config: Json) -> None:
    saved = json.loads(tokenizer.to_str())
    if case.old:
        saved["model"]["merges"] = [" ".join(pair) for pair in saved["model"]["merges"]]
        config["added_tokens_decoder"] = {
            token["id"]: {key: value for key, value in token.items() if key != "id"} for token in saved["added_tokens"]
        }
        config["chat_template"] = [
            {"name": "default", "template": TEMPLATE},
            {"name": "tool use", "template": "{{ tools }}"},
        ]
    else:
        (folder / "chat_template.jinja").write_text(TEMPLATE)
    (folder / "tokenizer.json").write_text(json.dumps(saved))
    (folder / "tokenizer_config.json").write_text(json.dumps(config))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
