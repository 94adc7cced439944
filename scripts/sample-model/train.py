"""Trains the sample model and its tokenizer from nothing, and saves them in Hub layout."""

import argparse
import json
from pathlib import Path
from random import Random

import torch
from corpus import document
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers
from transformers import GenerationConfig, LlamaConfig, LlamaForCausalLM

SEED = 1
VOCABULARY = 1024
WINDOW_TOKENS = 512
WINDOWS_PER_STEP = 2
WARMUP_STEPS = 20
# Bounds the surprise at a token that the corpus never holds, which steadies measurements on real text.
LABEL_SMOOTHING = 0.01

END_OF_TEXT, START_OF_TURN, END_OF_TURN = "<|endoftext|>", "<|im_start|>", "<|im_end|>"
CHAT_TEMPLATE = (
    "{% for message in messages %}"
    "{{ '<|im_start|>' + message['role'] + '\\n' + message['content'] + '<|im_end|>\\n' }}"
    "{% endfor %}"
    "{% if add_generation_prompt %}{{ '<|im_start|>assistant\\n' }}{% endif %}"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to save the model")
    parser.add_argument("--steps", type=int, default=850, help="training steps (default: %(default)s)")
    args = parser.parse_args()
    if args.steps < 1:
        parser.error("--steps must be at least 1")

    # The order of a parallel sum depends on the thread count, and with it the weights.
    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    rng = Random(SEED)
    tokenizer = train_tokenizer(rng)
    model = new_model(tokenizer)
    train(model, tokenizer, rng, args.steps)
    save(model, tokenizer, args.folder)


def train_tokenizer(rng: Random) -> Tokenizer:
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=True)
    tokenizer.decoder = decoders.ByteLevel()
    trainer = trainers.BpeTrainer(
        vocab_size=VOCABULARY,
        special_tokens=[END_OF_TEXT, START_OF_TURN, END_OF_TURN],
        initial_alphabet=pre_tokenizers.ByteLevel.alphabet(),
        show_progress=False,
    )
    # The trainer does not split at special tokens, and would spend merges on spelling them.
    texts = (document(rng).replace(START_OF_TURN, "").replace(END_OF_TURN, "") for _ in range(4000))
    tokenizer.train_from_iterator(texts, trainer)
    return tokenizer


def new_model(tokenizer: Tokenizer) -> LlamaForCausalLM:
    config = LlamaConfig(
        vocab_size=VOCABULARY,
        hidden_size=256,  # K-quants work on blocks of 256 weights.
        intermediate_size=512,
        num_hidden_layers=2,
        num_attention_heads=4,
        num_key_value_heads=2,
        head_dim=64,
        max_position_embeddings=WINDOW_TOKENS,
        rms_norm_eps=1e-5,
        tie_word_embeddings=False,  # Head bits need a head of their own to act on.
        bos_token_id=tokenizer.token_to_id(END_OF_TEXT),
        eos_token_id=tokenizer.token_to_id(END_OF_TURN),
    )
    return LlamaForCausalLM(config)


def train(model: LlamaForCausalLM, tokenizer: Tokenizer, rng: Random, steps: int) -> None:
    # Muon needs far fewer steps than AdamW, but suits only the layers' matrices.
    matrices = {name: p for name, p in model.named_parameters() if ".layers." in name and p.ndim == 2}
    others = [p for name, p in model.named_parameters() if name not in matrices]
    optimizers = (
        torch.optim.Muon(matrices.values(), lr=0.007, momentum=0.9, weight_decay=0.05),
        torch.optim.AdamW(others, lr=0.003, betas=(0.9, 0.98), weight_decay=0),
    )

    def pace(step: int) -> float:
        return min((step + 1) / WARMUP_STEPS, 1, 1.5 * (1 - step / steps))

    schedules = [torch.optim.lr_scheduler.LambdaLR(optimizer, pace) for optimizer in optimizers]
    for step in range(1, steps + 1):
        batch = torch.tensor([window(tokenizer, rng) for _ in range(WINDOWS_PER_STEP)])
        with torch.autocast("cpu", torch.bfloat16):
            logits = model(batch[:, :-1], use_cache=False).logits
        loss = torch.nn.functional.cross_entropy(
            logits.float().flatten(0, 1), batch[:, 1:].flatten(), label_smoothing=LABEL_SMOOTHING
        )
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1)
        for optimizer, schedule in zip(optimizers, schedules, strict=True):
            optimizer.step()
            optimizer.zero_grad()
            schedule.step()
        if step % 50 == 0 or step == steps:
            print(f"step {step}/{steps}: loss {loss.item():.3f}", flush=True)


def window(tokenizer: Tokenizer, rng: Random) -> list[int]:
    """Packs new documents into a full window, plus the token that follows it."""
    ids: list[int] = []
    while len(ids) <= WINDOW_TOKENS:
        ids += tokenizer.encode(document(rng) + END_OF_TEXT).ids
    return ids[: WINDOW_TOKENS + 1]


def save(model: LlamaForCausalLM, tokenizer: Tokenizer, folder: Path) -> None:
    generation_config = {
        "bos_token_id": tokenizer.token_to_id(END_OF_TEXT),
        "pad_token_id": tokenizer.token_to_id(END_OF_TEXT),
        "eos_token_id": [tokenizer.token_to_id(END_OF_TURN), tokenizer.token_to_id(END_OF_TEXT)],
        "max_new_tokens": 200,
    }
    model.generation_config = GenerationConfig.from_dict(generation_config)
    model.bfloat16().save_pretrained(folder)
    tokenizer.save(str(folder / "tokenizer.json"))
    # Written here because transformers would move the template to a file that older readers do not open.
    tokenizer_config = {
        "tokenizer_class": "PreTrainedTokenizerFast",
        "bos_token": END_OF_TEXT,
        "eos_token": END_OF_TURN,
        "pad_token": END_OF_TEXT,
        "add_bos_token": False,
        "add_eos_token": False,
        "clean_up_tokenization_spaces": False,
        "model_max_length": WINDOW_TOKENS,
        "chat_template": CHAT_TEMPLATE,
    }
    (folder / "tokenizer_config.json").write_text(json.dumps(tokenizer_config, indent=2) + "\n")


if __name__ == "__main__":
    main()
