"""Runs ExLlamaV3 on the CPU. Call `install()` before importing it; the converter's devices then all mean the CPU.

Only what needs CUDA is replaced. The trellis search becomes rounding to a K-bit grid, packed into tensors of the real
shape, so fewer bits give more error but a GPU could not read the result. Hessians, LDLQ, Hadamard rotations and the
scale search stay upstream's. The kernels cover a dense Llama-like model and its cache; any other raises when called.

Products and attention are summed in 64 bits. A token's 16-bit logits then do not depend on what shares its batch,
so the generator and a pass over the whole text choose alike, even between two tokens that are all but tied.
"""

import contextlib
import gc
import importlib
import sys
import types
from functools import cache, partial

import torch
import torch.nn.functional as F

CPU = torch.device("cpu")
# By bits, the grid spacing that gives a unit Gaussian the least squared error.
STEPS = torch.tensor([0, 1.596, 0.9957, 0.586, 0.3352, 0.1881, 0.1041, 0.0569, 0.0308])
NEOX = 2


def install():
    extension = types.ModuleType("exllamav3.ext")
    extension.exllamav3_ext = Kernels()
    sys.modules[extension.__name__] = extension
    hide_cuda()
    torch.compile = lambda function=None, **_: function or (lambda it: it)

    for name in ("convert_model", "measure_model", "optimize_model"):
        importlib.import_module(f"exllamav3.conversion.{name}").torch = TorchOnCpu()
    quantizer = importlib.import_module("exllamav3.modules.quant.exl3_lib.quantize")
    quantizer.torch = TorchOnCpu()
    quantizer.quantize_tiles = quantizer.quantize_tiles_multigpu = quantize_tiles
    quantizer.pack_trellis = pack_trellis
    quantizer._WeightStager = WeightStager
    if tables := sys.modules.get("exllamav3.conversion.ngram"):
        tables.quantize_tiles = quantize_rings
        importlib.import_module("exllamav3.modules.row_table").torch = TorchOnCpu()

    from exllamav3.conversion import convert_model
    from exllamav3.loader.safetensors import SafetensorsCollection
    from exllamav3.modules import attn, linear
    from exllamav3.modules.quant import LinearEXL3

    make_quant_args = convert_model.make_quant_args
    convert_model.make_quant_args = lambda *args, **kwargs: {**make_quant_args(*args, **kwargs), "devices": [CPU]}
    convert = linear.Linear.convert_exl3
    linear.Linear.convert_exl3 = lambda *args, override_swap_device=None, **kwargs: convert(*args, **kwargs)
    attn.attn_dispatch = attention
    linear.accumulate_ = accumulate_hessian
    LinearEXL3.reconstruct_hgemm = multiply
    # Upstream's own reader, in place of the native one.
    SafetensorsCollection.load_method = property(lambda _: "python", lambda *_: None)
    # Short inputs would otherwise take fused kernels.
    forward = LinearEXL3.forward
    LinearEXL3.forward = lambda self, x, params, out_dtype=None: forward(
        self, x, {**params, "reconstruct": True}, out_dtype
    )
    # The converter collects garbage at every module, which need not walk all of torch.
    gc.freeze()


def install_generator():
    """What the generator needs besides. Call it after `install()`."""
    from exllamav3.modules import attn

    # This path is one CUDA graph for a whole attention block.
    attn._bc_attn_enable = False
    for name in ("empty", "empty_like", "zeros"):
        setattr(torch, name, partial(unpinned, getattr(torch, name)))


def unpinned(make, *args, pin_memory=False, **options):
    return make(*args, **options)


def quantize_tiles(tiles, quant_args):
    """Each tile's 256 weights as they will be read back, and their codes."""
    bits = widths(quant_args["K"])
    codes = (tiles / STEPS[bits] + 2 ** (bits - 1)).floor().clamp(min=0).minimum(2**bits - 1)
    return decode(codes, bits), codes.short()


def quantize_rings(rings, quant_args):
    """An embedding is read back by upstream's own decoder, so this walks the real trellis, greedily.

    It does not close the ring, which spoils the first few weights of each.
    """
    from exllamav3.modules.quant.exl3_lib.ngram_codec import mul1_codebook

    bits, codebook = quant_args["K"], mul1_codebook(CPU).float()
    states = [torch.zeros(len(rings), 1, dtype=torch.long)]
    for weights in rings.T:
        choices = (states[-1] << bits | torch.arange(2**bits)) & 0xFFFF
        states.append(choices.gather(1, (codebook[choices] - weights[:, None]).abs().argmin(1, keepdim=True)))
    path = torch.cat(states[1:], 1)
    return codebook[path], path


def pack_trellis(codes, quant_args):
    weight, place = bit_layout(quant_args["K"])
    stream = (codes[..., weight] >> place) & 1
    return (stream.unflatten(-1, (-1, 16)) << torch.arange(16)).sum(-1).short()


def reconstruct(out, trellis, bits, _mcg, _mul1, first_column=0):
    from exllamav3.modules.quant.exl3_lib.quantize import tensor_core_perm_i

    trellis = trellis[:, first_column // 16 : (first_column + out.shape[1]) // 16]
    weight, place = bit_layout(bits)
    stream = ((trellis.unsqueeze(-1) >> torch.arange(16)) & 1).flatten(-2)
    codes = torch.zeros(*trellis.shape[:2], 256, dtype=torch.long).index_add_(2, weight, stream << place)
    tiles = decode(codes, widths(bits))[..., tensor_core_perm_i(CPU)]
    out.copy_(tiles.unflatten(-1, (16, 16)).transpose(1, 2).reshape(out.shape))


def decode(codes, bits):
    return (codes + 0.5 - 2 ** (bits - 1)) * STEPS[bits]


def widths(bits):
    """The bits of each weight in a tile. A rate such as 2.5 alternates between 2 and 3."""
    return (torch.arange(257) * bits).long().diff()


@cache
def bit_layout(bits):
    """For each bit of a packed tile, the weight that it belongs to and its place in that weight's code."""
    each = widths(bits)
    weight = torch.arange(256).repeat_interleave(each)
    return weight, torch.arange(len(weight)) - (each.cumsum(0) - each)[weight]


def accumulate_hessian(packed, x):
    """A Triton kernel in 1.6. Version 1.4 does this in torch."""
    from exllamav3.modules.quant.exl3_lib.hessian_packed import pack

    packed += pack(x.float().T @ x.float())


def multiply(linear, x, out_dtype):
    if not hasattr(linear, "reconstructed"):
        linear.reconstructed = linear.get_weight_tensor().double()
    y = x.double() @ linear.reconstructed
    return (y if linear.bias is None else y + linear.bias).to(out_dtype or linear.default_out_dtype)


def attention(q, k, v, causal, sm_scale, window_size=None, softcap=None, sinks=None, cache=None, **paging):
    length = q.shape[1] + (0 if cache is None else int(paging["cache_seqlens"].max()))
    if softcap or sinks is not None or 0 <= (-1 if window_size is None else window_size) < length:
        raise NotImplementedError("The CPU shim has only plain attention")
    if cache is None:
        return attend(q, k, v, is_causal=causal, scale=sm_scale)
    table, pasts = paging["block_table"], paging["cache_seqlens"]
    pages = cache.layers[paging["cache_idx"], paging["cache_instance"] or 0].get_kv(pasts, table)
    rows = []
    for row, past in enumerate(pasts.tolist()):
        at, page_size = torch.arange(past + q.shape[1]), pages[0].shape[1]
        page, slot = table[row, at // page_size].long(), at % page_size
        for stored, new in zip(pages, (k, v), strict=True):
            stored[page[past:], slot[past:]] = new[row]
        seen = (it[page, slot][None] for it in pages)
        rows.append(attend(q[row, None], *seen, attn_mask=at <= at[past:, None], scale=sm_scale))
    return torch.cat(rows)


def attend(*qkv, **options):
    out = F.scaled_dot_product_attention(*(it.transpose(1, 2).double() for it in qkv), enable_gqa=True, **options)
    return out.transpose(1, 2).contiguous().half()


def normalize(x, weight, eps, bias):
    x = F.rms_norm(x.float(), x.shape[-1:], eps=eps)
    return x if weight is None else x * (weight.float() + bias)


class Kernels:
    """Stands for the compiled extension, whose functions write into one of their arguments."""

    reconstruct = reconstruct_slice = staticmethod(reconstruct)
    FUSED_SAMPLER_MAX_BLOCKS = 1

    def __getattr__(self, name):
        def missing(*_):
            raise NotImplementedError(f"The CPU shim has no {name}")

        # Without a bound class (BC_...), a module takes its unfused path.
        return (lambda *_, **__: None) if name.startswith("BC_") else missing

    def hgemm(self, a, b, out):
        out.copy_(a.float() @ b.float())

    def fused_sampler(self, logits, mask, bitmask, out, _workspace, size, _inverse_heat, _min_p, _seed, mode, *_):
        if mode or mask is not None or bitmask is not None:
            raise NotImplementedError("The CPU shim has only greedy sampling")
        out.view(-1).copy_(logits[:, :size].argmax(-1))

    def count_match_tensor(self, a, b, most):
        length = min(most, b.shape[1])
        return int((a[0, :length] == b[0, :length]).cumprod(0).sum())

    def generator_stage_decode(self, arena, width, blocks, pasts, rope_offsets, out, sequences, pages, slots):
        if rope_offsets:
            raise NotImplementedError("The CPU shim has no rotary offsets")
        table, lengths = arena.zero_().split([len(blocks) * width, len(blocks)])
        lengths.copy_(torch.tensor(pasts))
        for row, its in zip(table.view(-1, width), blocks, strict=True):
            row[: its.numel()] = its.view(-1)[:width]
        for row, (ids, page, slot) in enumerate(zip(sequences, pages, slots, strict=True)):
            out[row, 0] = page[0, slot] = ids[0, pasts[row]]

    def count_inf_nan(self, x, counts):
        counts += torch.stack([x.isinf().sum(), x.isnan().sum()])

    def silu_mul(self, gate, up, out, limit=0):
        if limit:
            raise NotImplementedError("The CPU shim has no activation limit")
        out.copy_(F.silu(gate.float()) * up.float())

    def rms_norm(self, x, weight, out, eps, bias, scale, span_heads, add, groups=1):
        if span_heads or groups > 1:
            raise NotImplementedError("The CPU shim has only plain RMS norms")
        out.copy_(normalize(x, weight, eps, bias) * scale + (out if add else 0))

    def rms_norm_res_in(self, x, weight, out, residual, eps, bias, scale):
        residual += x
        out.copy_(normalize(residual, weight, eps, bias) * scale)

    def rope(self, q, q_out, k, k_out, inv_freq, start, starts, ids, style, factor, q_norm, k_norm, eps, bias, *_):
        if style != NEOX or ids is not None:
            raise NotImplementedError("The CPU shim has only NeoX rotation of consecutive positions")
        positions = torch.arange(q.shape[1]) + (start if starts is None else starts[:, None])
        angles = positions[..., None, None] * inv_freq
        cos, sin = angles.cos() * factor, angles.sin() * factor
        for x, out, norm in ((q, q_out, q_norm), (k, k_out, k_norm)):
            a, b = (x.float() if norm is None else normalize(x, norm, eps, bias)).chunk(2, -1)
            out.copy_(torch.cat([a * cos - b * sin, b * cos + a * sin], -1))


class WeightStager:
    """Upstream's copies weights to the GPU through pinned memory."""

    def __init__(self, _device):
        pass

    def prefetch(self, _index, _weight):
        pass

    def get(self, _index, weight):
        return weight.to(torch.float, copy=True)


class TorchOnCpu:
    def __getattr__(self, name):
        return getattr(torch, name)

    def device(self, *_):
        return CPU

    def empty(self, *size, pin_memory=False, **options):
        return torch.empty(*size, **options)


def hide_cuda():
    for name in ("synchronize", "empty_cache", "Stream"):
        setattr(torch.cuda, name, lambda *_, **__: None)
    torch.cuda.stream = lambda _: contextlib.nullcontext()
    torch.cuda.get_device_capability = lambda *_: (8, 6)
    # Upstream counts on getting a copy, and then overwrites the original.
    torch.Tensor.cpu = torch.Tensor.clone
