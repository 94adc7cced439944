"""Runs the self-calibration script of this file's name on the CPU.

The generator needs CUDA kernels for its cache, so each answer is a stretch of the converter's corpus. The script's
arguments, chat templates and packing are its own, and so is all of measuring and allocating.
"""

import runpy
import sys
import types
from pathlib import Path

import exl3_cpu
import torch

HERE = Path(__file__).parent
ANSWER_TOKENS = 3000

exl3_cpu.install()
import exllamav3  # noqa: E402
from exllamav3 import Config, Tokenizer, model_init  # noqa: E402
from exllamav3.util import measures  # noqa: E402


class Generator:
    def __init__(self, tokenizer, **_):
        self.text = tokenizer.encode((HERE / "exllamav3/conversion/standard_cal_data/wiki.utf8").read_text()[:400_000])
        self.jobs = []

    def enqueue(self, job):
        self.jobs.append(job)

    def num_remaining_jobs(self):
        return len(self.jobs)

    def iterate(self):
        job = self.jobs.pop()
        start = job["seed"] % (self.text.shape[1] - ANSWER_TOKENS)
        answer = self.text[:, start : start + ANSWER_TOKENS]
        return [{"stage": "streaming", "identifier": job["identifier"], "token_ids": answer, "eos": True}]


def init(args):
    config = Config.from_directory(args.model_dir)
    return None, config, None, Tokenizer.from_config(config), None, None, None


def divergence(logits, reference, vocab_size):
    ours, theirs = (it[..., :vocab_size].float().log_softmax(-1) for it in (logits, reference))
    return (theirs.exp() * (theirs - ours)).sum(-1)


exllamav3.Generator, exllamav3.Job, model_init.init = Generator, dict, init
measures.compute_kl_div = divergence
torch.cuda.mem_get_info = lambda *_: (2**35, 2**35)
sys.modules["datasets"] = types.SimpleNamespace(load_dataset=None)
sys.path.insert(0, str(HERE / "upstream"))
if Path(__file__).name == "sc_measure.py":
    sys.modules["torch"] = exl3_cpu.TorchOnCpu()
    # Fewer rows than a GPU would take.
    sys.argv += ["--rows", "2", "--length", "256", "--h_rows", "4"]
runpy.run_path(str(HERE / "upstream" / Path(__file__).name), run_name="__main__")
