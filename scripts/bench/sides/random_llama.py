"""Makes, or deepens, a BF16 Llama with random weights and Llama 3's vocabulary.

Usage: random_llama.py LLAMA_CPP_DIR FOLDER LAYERS
"""

import json
import math
import struct
import sys
from pathlib import Path

import numpy as np
from gguf import GGUFReader, TokenType
from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers, processors

HIDDEN, INNER, KEYS, VOCABULARY = 2048, 8192, 512, 128256
PATTERN = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}"
    r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
OUTER = {"model.embed_tokens.weight": [VOCABULARY, HIDDEN], "model.norm.weight": [HIDDEN]}
LAYER = {
    "input_layernorm": [HIDDEN],
    "post_attention_layernorm": [HIDDEN],
    "self_attn.q_proj": [HIDDEN, HIDDEN],
    "self_attn.k_proj": [KEYS, HIDDEN],
    "self_attn.v_proj": [KEYS, HIDDEN],
    "self_attn.o_proj": [HIDDEN, HIDDEN],
    "mlp.gate_proj": [INNER, HIDDEN],
    "mlp.up_proj": [INNER, HIDDEN],
    "mlp.down_proj": [HIDDEN, INNER],
}


def main(llama_cpp: Path, folder: Path, layers: int) -> None:
    if not folder.exists():
        folder.mkdir()
        save_tokenizer(llama_cpp, folder)
    shards = [OUTER] + [{f"model.layers.{n}.{key}.weight": it for key, it in LAYER.items()} for n in range(layers)]
    singles = np.random.default_rng(0).normal(0, 0.02, 1 << 22).astype(np.float32)
    noise = (singles.view(np.uint32) >> 16).astype(np.uint16).tobytes()
    weight_map: dict[str, str] = {}
    for number, shapes in enumerate(shards):
        path = folder / f"model-{number:05}.safetensors"
        weight_map |= dict.fromkeys(shapes, path.name)
        if not path.exists():
            save_shard(path, shapes, noise)
    config = {
        "architectures": ["LlamaForCausalLM"],
        "model_type": "llama",
        "vocab_size": VOCABULARY,
        "hidden_size": HIDDEN,
        "intermediate_size": INNER,
        "num_hidden_layers": layers,
        "num_attention_heads": 32,
        "num_key_value_heads": 8,
        "max_position_embeddings": 8192,
        "rms_norm_eps": 1e-5,
        "rope_theta": 500000.0,
        "tie_word_embeddings": True,
        "torch_dtype": "bfloat16",
    }
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "model.safetensors.index.json").write_text(json.dumps({"metadata": {}, "weight_map": weight_map}))


def save_shard(path: Path, shapes: dict[str, list[int]], noise: bytes) -> None:
    header, size = {}, 0
    for name, shape in shapes.items():
        start, size = size, size + 2 * math.prod(shape)
        header[name] = {"dtype": "BF16", "shape": shape, "data_offsets": [start, size]}
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with path.open("wb") as file:
        file.write(struct.pack("<Q", len(text)) + text)
        for at in range(0, size, len(noise)):
            file.write(noise[: size - at])


def save_tokenizer(llama_cpp: Path, folder: Path) -> None:
    fields = GGUFReader(llama_cpp / "models" / "ggml-vocab-llama-bpe.gguf").fields
    texts, kinds, merges = (fields[f"tokenizer.ggml.{key}"].contents() for key in ("tokens", "token_type", "merges"))
    vocab = {text: index for index, text in enumerate(texts) if kinds[index] == TokenType.NORMAL}
    tokenizer = Tokenizer(models.BPE(vocab, [tuple(merge.split(" ")) for merge in merges], ignore_merges=True))
    tokenizer.add_special_tokens([text for text in texts if text not in vocab])
    split = pre_tokenizers.Split(Regex(PATTERN), "isolated")
    to_bytes = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([split, to_bytes])
    tokenizer.decoder = decoders.ByteLevel()
    # llama.cpp's converter knows a tokenizer by the ids of a test text, which for Llama 3 begin with this token.
    bos = "<|begin_of_text|>"
    frame = [(bos, tokenizer.token_to_id(bos))]
    tokenizer.post_processor = processors.TemplateProcessing(single=f"{bos} $A", special_tokens=frame)
    tokenizer.save(str(folder / "tokenizer.json"))
    config = {"tokenizer_class": "PreTrainedTokenizerFast", "bos_token": bos, "eos_token": "<|end_of_text|>"}
    (folder / "tokenizer_config.json").write_text(json.dumps(config))


main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
