"""Installed as flash_attn.py, so that ExLlamaV2 takes its paged path on the CPU. It has only plain attention."""

import sys
from types import SimpleNamespace

import torch
import torch.nn.functional as F

__version__ = "2.5.7"
flash_attn_varlen_func = None
sys.modules["flash_attn_2_cuda"] = SimpleNamespace()
torch.cuda.device_count = lambda: 1
torch.cuda.get_device_properties = lambda _: SimpleNamespace(major=8)


def flash_attn_func(q, k, v, causal, softmax_scale):
    """The queries are the last positions of the keys."""
    at = torch.arange(k.shape[1])
    mask = at <= at[-q.shape[1] :, None] if causal else None
    qkv = (it.transpose(1, 2).float() for it in (q, k, v))
    out = F.scaled_dot_product_attention(*qkv, attn_mask=mask, scale=softmax_scale, enable_gqa=True)
    return out.transpose(1, 2).contiguous().half()


def flash_attn_with_kvcache(q, k, v, k_cache, v_cache, cache_seqlens, block_table, causal, softmax_scale):
    """Without `k` and `v`, the cache already holds them."""
    rows = []
    for row, past in enumerate(cache_seqlens.tolist()):
        at, page_size = torch.arange(past + (0 if k is None else k.shape[1])), k_cache.shape[1]
        page, slot = block_table[row, at // page_size].long(), at % page_size
        if k is not None:
            k_cache[page[past:], slot[past:]], v_cache[page[past:], slot[past:]] = k[row], v[row]
        seen = (it[page, slot][None] for it in (k_cache, v_cache))
        rows.append(flash_attn_func(q[row, None], *seen, causal, softmax_scale))
    return torch.cat(rows)
