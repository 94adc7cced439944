import { elementCount } from '../../src/model/safetensors.js';
import { safetensorsFile } from './models.js';
import { inF32 } from './sample.js';

const WORDS = [
  '[PAD]',
  '[UNK]',
  '[CLS]',
  '[SEP]',
  '[MASK]',
  ...[...'abcdefghijklmnopqrstuvwxyz.,'].flatMap((it) => [it, `##${it}`]),
  'the',
  'of',
  'and',
];
export const MODULES = [
  { path: '', type: 'sentence_transformers.models.Transformer' },
  { path: '1_Pooling', type: 'sentence_transformers.models.Pooling' },
  { path: '2_Normalize', type: 'sentence_transformers.models.Normalize' },
];

/** A BERT of noise as the oldest repos have it, with `vocab.txt` for its only tokenizer. */
export function tinyBertFiles({ ranks = false, config = {} } = {}) {
  const width = 64;
  const shapes = {
    'embeddings.word_embeddings.weight': [WORDS.length, width],
    'embeddings.position_embeddings.weight': [512, width],
    'embeddings.token_type_embeddings.weight': [2, width],
  };
  const layer = [
    'attention.self.query',
    'attention.self.key',
    'attention.self.value',
    'attention.output.dense',
    'intermediate.dense',
    'output.dense',
  ];
  const linear = [...layer.map((it) => `encoder.layer.0.${it}`), 'pooler.dense'];
  for (const name of linear) Object.assign(shapes, { [`${name}.weight`]: [width, width], [`${name}.bias`]: [width] });
  for (const name of ['embeddings', 'encoder.layer.0.attention.output', 'encoder.layer.0.output'])
    Object.assign(shapes, { [`${name}.LayerNorm.gamma`]: [width], [`${name}.LayerNorm.beta`]: [width] });
  if (ranks) Object.assign(shapes, { 'classifier.weight': [1, width], 'classifier.bias': [1] });
  let seed = 1;
  const noise = () => ((seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647 - 0.5) / 2;
  const tensors = Object.entries(shapes).map(([name, shape]) => [
    name,
    inF32(
      shape,
      Array.from({ length: elementCount({ shape }) }, () => Number(name.endsWith('gamma')) + noise()),
    ),
  ]);
  const sizes = {
    hidden_size: width,
    intermediate_size: width,
    num_hidden_layers: 1,
    num_attention_heads: 2,
    vocab_size: WORDS.length,
  };
  const architectures = [ranks ? 'BertForSequenceClassification' : 'BertModel'];
  return {
    'config.json': JSON.stringify({
      architectures,
      model_type: 'bert',
      ...sizes,
      ...(ranks && { id2label: { 0: 'LABEL_0' } }),
      ...config,
    }),
    'vocab.txt': `${WORDS.join('\r\n')}\r\n`,
    'model.safetensors': safetensorsFile(Object.fromEntries(tensors)),
    ...(!ranks && {
      'modules.json': JSON.stringify(MODULES),
      '1_Pooling/config.json': '{"pooling_mode_cls_token": true}',
    }),
  };
}
