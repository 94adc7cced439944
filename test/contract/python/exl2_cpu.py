"""Runs ExLlamaV2 on the CPU. Call `install()` before importing it; every CUDA device then means the CPU.

All of upstream's Python runs unchanged, and only the compiled extension is replaced. Its functions here read and write
the real EXL2 layout, and cover a dense Llama-like model and its cache; any other is missing.
"""

import contextlib
import sys
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import torch
import torch.nn.functional as F
from torch.overrides import TorchFunctionMode

WORD = torch.arange(32)


def install():
    sys.modules["exllamav2_ext"] = Kernels()
    for name in ("synchronize", "Stream", "set_stream", "set_device"):
        setattr(torch.cuda, name, lambda *_, **__: None)
    torch.cuda.device = lambda _: contextlib.nullcontext()
    CudaMeansCpu().__enter__()


class CudaMeansCpu(TorchFunctionMode):
    def __torch_function__(self, function, _types, args=(), kwargs=None):
        if function is torch.device:
            return function("cpu")
        return function(*map(on_cpu, args), **{name: on_cpu(it) for name, it in (kwargs or {}).items()})


def on_cpu(argument):
    return "cpu" if isinstance(argument, str) and argument.startswith("cuda") else argument


def pack(codes, bits):
    """Each column becomes one stream of bits, lowest first, cut into 32-bit words."""
    stream = (codes.T.long().unsqueeze(-1) >> WORD[:bits]) & 1
    return (stream.reshape(len(stream), -1, 32) << WORD).sum(-1).int().T


def unpack(words, bits):
    stream = (words.T.long().unsqueeze(-1) >> WORD) & 1
    return (stream.reshape(len(stream), -1, bits) << WORD[:bits]).sum(-1).T


def round_to_grid(x, scale, zero, highest):
    codes = ((x / scale).round() + zero).clamp(0, highest)
    return codes, (codes - zero) * scale


def normalize(x, weight, eps):
    return F.rms_norm(x.float(), x.shape[-1:], weight.float(), eps)


def require_plain(is_rms, has_residual, *absent):
    if not (is_rms and has_residual and all(it.is_meta for it in absent)):
        raise NotImplementedError("The CPU shim has only Llama's blocks")


class Kernels:
    """Stands for the compiled extension, whose functions write into one of their arguments. A meta tensor is None."""

    def stloader_read(self, path, offset, size, out):
        out.view(-1).view(torch.uint8).copy_(torch.from_numpy(np.fromfile(path, np.uint8, size, offset=offset)))

    def count_match(self, a, b, most):
        length = min(most, b.shape[1])
        return int((a[0, :length] == b[0, :length]).cumprod(0).sum())

    def cache_rotate(self, pages, order, _buffer):
        pages[order.long()] = pages[order.long().roll(-1)]

    def sample_basic(self, logits, _temperature, top_k, _top_p, _top_a, _min_p, _tfs, _typical, _random, out, *_):
        if top_k != 1:
            raise NotImplementedError("The CPU shim has only greedy sampling")
        out.copy_(logits.argmax(-1))

    def rms_norm(self, x, weight, out, eps):
        out.copy_(normalize(x, weight, eps))

    def rope_(self, x, sin, cos, start, heads, head_size, offsets, is_neox):
        if not is_neox:
            raise NotImplementedError("The CPU shim has only NeoX rotation")
        x = x.view(len(x), -1, heads, head_size)
        positions = torch.arange(x.shape[1]) + start + (0 if offsets.is_meta else offsets.view(-1, 1))
        sin, cos = (it[0, 0, positions].unsqueeze(-2).float() for it in (sin, cos))
        a, b = x.float().chunk(2, -1)
        x.copy_(x * cos + torch.cat([-b, a], -1) * sin)

    def quantize_err(self, x, errors, scale, zero, highest, power, least, most, steps):
        for step, factor in enumerate(torch.linspace(least, most, steps + 1)):
            errors[step, 0] = (round_to_grid(x, scale * factor, zero, highest)[1] - x).abs().pow(power).sum()

    def quantize_range(self, out, scale, codes, zero, highest, _inverse_hessian, weights, _error, start, end):
        """Plain rounding. The real one also passes each row's error on to the later rows."""
        codes[start:end], out[start:end] = round_to_grid(weights[start:end], scale, zero, highest)

    def pack_columns(self, codes, out, bits):
        out.copy_(pack(codes, bits))

    def pack_rows_4(self, scales, out):
        out.copy_(pack(scales.T - 1, 4).T)

    def tensor_remap(self, words, columns):
        words.copy_(words[:, columns])

    def tensor_remap_4bit(self, words, columns):
        words.copy_(pack(unpack(words.T, 4)[columns], 4).T)

    def make_group_map(self, groups, packed_rows):
        return sys.modules["exllamav2.ext"].make_group_map_py(groups, packed_rows)

    def make_q_matrix(self, words, _perm, inverse_perm, scales, top_scales, groups, *_):
        """The handle is the whole matrix, with a row for each input."""
        steps = (unpack(scales.T, 4).T + 1) ** 2 * top_scales.float().unsqueeze(1)
        spans = pairwise([*groups[1::2].tolist(), len(words)])
        rows = [
            (unpack(words[start:end], bits) - 2 ** (bits - 1)) * step
            for bits, (start, end), step in zip(groups[::2].tolist(), spans, steps, strict=True)
        ]
        return torch.cat(rows) if inverse_perm.is_meta else torch.cat(rows)[inverse_perm.long()]

    def gemm_half_q_half(self, x, matrix, out, _force_cuda):
        out.copy_(x.float() @ matrix)

    def make_q_attn(self, norm, bias, is_rms, _head_is_rms, eps, q, k, v, o, _state, _dq, rows, _width, *rest):
        heads, kv_heads, head_size, _, has_residual, style, _, *extra_norms, _, _ = rest
        require_plain(is_rms, has_residual, bias, *extra_norms)
        shape = {"heads": (heads, kv_heads), "head_size": head_size, "is_neox": style == 2, "rows": rows}
        return SimpleNamespace(norm=norm, eps=eps, inputs=(q, k, v), output=o, **shape)

    def q_attn_forward_1(self, block, x, _batch, length, start, offsets, q, k, v, sin, cos, *_):
        assert length <= block.rows, "The input overruns the scratch space"
        for out, matrix in zip((q, k, v), block.inputs, strict=True):
            out.copy_((normalize(x, block.norm, block.eps) @ matrix).view(out.shape))
        for out, heads in zip((q, k), block.heads, strict=True):
            self.rope_(out, sin, cos, start, heads, block.head_size, offsets, block.is_neox)

    def q_attn_forward_2(self, block, x, attended, *_):
        x += attended.float() @ block.output

    def make_q_mlp(self, norm, bias, is_rms, eps, gate, up, down, _state, _a, _b, _dq, _rows, is_gelu, *rest):
        has_residual, *extra_norms, _, _ = rest
        require_plain(is_rms and not is_gelu, has_residual, bias, *extra_norms)
        return SimpleNamespace(norm=norm, eps=eps, gate=gate, up=up, down=down)

    def q_mlp_forward_(self, block, x, *_):
        y = normalize(x, block.norm, block.eps)
        x += (F.silu(y @ block.gate) * (y @ block.up)) @ block.down

    def free_q_matrix(self, _handle):
        pass

    free_q_attn = free_q_mlp = free_q_matrix
