import { POOLING_TYPES } from '../../../llama/embedding.js';
import { parseModelConfig, positiveInteger } from '../../../model/config.js';
import { elementCount } from '../../../model/safetensors.js';
import type { Snapshot, SourceFacts } from '../../../model/source.js';
import { sum, truncate } from '../../../support/format.js';
import { refuseOversized } from '../convert/header.js';
import { valueIn } from '../header-walk.js';
import { headOf } from '../tensor-slots.js';
import { TEMPLATE_KEY } from '../tokenizer/chat-template.js';
import { unquantizedGgufIn } from './files.js';
import { readJoined } from './joined.js';

/** Each key of `config.json` that pre-flight reads, with its name in a GGUF. */
const SETTINGS = {
  num_hidden_layers: 'block_count',
  hidden_size: 'embedding_length',
  num_attention_heads: 'attention.head_count',
  num_key_value_heads: 'attention.head_count_kv',
  head_dim: 'attention.key_length',
  kv_lora_rank: 'attention.kv_lora_rank',
  qk_rope_head_dim: 'rope.dimension_count',
  max_position_embeddings: 'context_length',
  intermediate_size: 'feed_forward_length',
  sliding_window: 'attention.sliding_window',
  full_attention_interval: 'full_attention_interval',
  num_experts: 'expert_count',
  num_experts_per_tok: 'expert_used_count',
};

/** Describes a source that is a 16-bit GGUF as one in the Transformers layout is described. */
export async function readGgufSource(snapshot: Snapshot): Promise<Omit<SourceFacts, 'revision'>> {
  const { entries, tensors } = await readJoined(snapshot);
  const valueOf = (key: string, index?: number): unknown => valueIn(entries.get(key), index);
  const family = String(valueOf('general.architecture'));
  const settings = Object.entries(SETTINGS).map(
    ([key, name]) => [key, positiveInteger(valueOf(`${family}.${name}`))] as const,
  );
  const vocab_size = headOf(tensors).shape[0];
  const config = Buffer.from(JSON.stringify({ model_type: family, vocab_size, ...Object.fromEntries(settings) }));
  const tokenOf = (role: string): unknown => {
    const id = valueOf(`tokenizer.ggml.${role}_token_id`);
    return typeof id === 'number' ? valueOf('tokenizer.ggml.tokens', id) : undefined;
  };
  const files = new Map([
    ['config.json', config],
    ['tokenizer_config.json', Buffer.from(JSON.stringify({ bos_token: tokenOf('bos'), eos_token: tokenOf('eos') }))],
  ]);
  const template = valueOf(TEMPLATE_KEY);
  if (typeof template === 'string') {
    refuseOversized({ [TEMPLATE_KEY]: template });
    files.set('chat_template.jinja', Buffer.from(template));
  }

  const weights = unquantizedGgufIn(snapshot);
  const message = `The source is a GGUF, ${truncate(weights[0]?.path ?? '', 120)}, so its tokenizer, chat template and settings are kept as they are.`;
  const pooling = (['mean', 'cls', 'last'] as const).find(
    (it) => POOLING_TYPES[it] === valueOf(`${family}.pooling_type`),
  );
  const ranks = valueOf(`${family}.pooling_type`) === POOLING_TYPES.rank;
  return {
    ...{ snapshot, weights, tensors, config: parseModelConfig(config), parameters: sum(tensors.map(elementCount)) },
    purpose: ranks ? { kind: 'reranker' } : pooling && { kind: 'embedding', pooling },
    native: { format: 'gguf', files, mend: { code: 'gguf_source', message } },
  };
}
