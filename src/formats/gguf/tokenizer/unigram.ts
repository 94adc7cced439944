import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { parseOrRefuse } from '../../../model/json.js';
import { TOKEN_TYPE } from '../../../model/tokenizer/sentencepiece-model.js';
import { type TokenizerJson, type TokenizerStep, cannotConvert } from './files.js';
import type { Vocabulary } from './vocabulary.js';

const piecesSchema = z.array(z.tuple([z.string(), z.number()]));
const STEPS = ['Precompiled', 'Strip', 'Replace', 'WhitespaceSplit', 'Metaspace'];

/** SentencePiece's other kind of model, which XLM-RoBERTa has. It brings its own table for normalizing text. */
export function readUnigram({ normalizer, pre_tokenizer, model }: TokenizerJson): Vocabulary {
  const steps = [...normalizer, ...pre_tokenizer];
  const named = (type: string): TokenizerStep | undefined => steps.find((it) => it.type === type);
  const joinsSpaces = (step: TokenizerStep): boolean => isDeepStrictEqual(step.pattern, { Regex: ' {2,}' });
  const odd = steps.find((step) => !STEPS.includes(step.type) || (step.type === 'Replace' && !joinsSpaces(step)));
  const spaces = named('Metaspace');
  if (odd || !spaces || model.byte_fallback)
    throw cannotConvert(`llama.cpp has no match for its ${odd?.type ?? 'unigram'} step`);
  const pieces = parseOrRefuse(piecesSchema, model.vocab, 'tokenizer.json', 'unsupported_tokenizer');
  const table = named('Precompiled')?.precompiled_charsmap;
  return {
    kind: 't5',
    tokens: pieces.map(([text, score], id) => ({ id, text, score, type: TOKEN_TYPE.normal })),
    metadata: {
      'tokenizer.ggml.pre': 'default',
      'tokenizer.ggml.add_space_prefix': spaces.add_prefix_space !== false && spaces.prepend_scheme !== 'never',
      'tokenizer.ggml.remove_extra_whitespaces': Boolean(named('Replace') ?? named('WhitespaceSplit')),
      'tokenizer.ggml.precompiled_charsmap':
        typeof table === 'string' && table !== '' ? Buffer.from(table, 'base64') : undefined,
    },
    warnings: [],
  };
}
