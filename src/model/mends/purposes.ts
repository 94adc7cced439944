// What embedding models and rerankers need, whatever the format.
import { z } from 'zod';
import { plural } from '../../support/format.js';
import { PURPOSE_NAMES } from '../purpose.js';
import { YES_OR_NO, isEncoder, modulesOf, readSettings } from '../read-purpose.js';
import type { Tensor } from '../safetensors.js';
import { type Mend, architectureOf } from './mend.js';

/** The heads that predict tokens or the next sentence, in decoders and in BERT's relatives. */
const TOKEN_HEAD = /^(lm_head|cls|decoder|vocab_(transform|layer_norm|projector))\./;
const POOLER = /(^|\.)pooler\./;

export const unusedHeads: Mend = {
  code: 'unused_heads',
  apply(draft) {
    const { purpose, config } = draft;
    const architecture = architectureOf(draft);
    if (!purpose || (purpose.kind === 'reranker' && !isEncoder(architecture))) return undefined;
    // Of the rerankers, only BERT's own passes through the pooler.
    const needsPooler = purpose.kind === 'reranker' && !/roberta|camembert/i.test(architecture);
    const isUnused = ({ name }: Tensor): boolean =>
      TOKEN_HEAD.test(name) ||
      (purpose.kind === 'embedding' && name.startsWith('head.')) ||
      (!needsPooler && POOLER.test(name));
    const unused = draft.tensors.filter(isUnused);
    draft.tensors = draft.tensors.filter((tensor) => !isUnused(tensor));
    // A runtime wants a head for every decoder, and takes the embedding for it.
    const lacksHead = !isEncoder(architecture) && config.tie_word_embeddings !== true;
    if (lacksHead) config.tie_word_embeddings = true;
    const kind = PURPOSE_NAMES[purpose.kind];
    if (!unused[0]) return lacksHead ? `tie_word_embeddings was set, as ${kind} has no output layer.` : undefined;
    return `The quant leaves out ${plural(unused.length, 'tensor')} that ${kind} does not use, such as ${unused[0].name}.`;
  },
};

const loweringSchema = z.object({ do_lower_case: z.boolean().nullish() });

/** What sentence-transformers does for the source, and a quant does in its own way or not at all. */
export const moduleSettings: Mend = {
  code: 'module_settings',
  warns: true,
  async apply({ snapshot, config, purpose }) {
    const lowers = async (path: string): Promise<boolean> =>
      (await readSettings(snapshot, path, loweringSchema))?.do_lower_case === true;
    if (!purpose) {
      const isScored = !config.id2label && (await modulesOf(snapshot)).some(({ kind }) => kind === 'LogitScore');
      return isScored
        ? 'The source ranks by the logits of certain tokens. The quant generates text, so a client has to read those logits itself.'
        : undefined;
    }
    if (purpose.kind === 'embedding' && purpose.isNormalized === undefined)
      return 'The source does not say how it pools its tokens, so the quant gives their mean, as sentence-transformers would.';
    if ((await lowers('sentence_bert_config.json')) && !(await lowers('tokenizer_config.json')))
      return "The source's library puts every text in lower case first, so do that before you give it to the quant.";
    return undefined;
  },
};

/** Nothing but the name tells Qwen's rerankers from its chat models. */
export const yesOrNoReranker: Mend = {
  code: 'reranker_labels',
  apply(draft) {
    const isNamed = /qwen3-reranker/i.test(draft.snapshot.id) && architectureOf(draft) === 'Qwen3ForCausalLM';
    if (!isNamed || draft.purpose) return undefined;
    draft.config.id2label = YES_OR_NO;
    return 'This model ranks a document by answering yes or no, so config.json was given those two labels.';
  },
};
