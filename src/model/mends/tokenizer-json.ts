import type { Bpe } from '../tokenizer/bpe.js';
import { fromSentencePiece, fromTekken, fromVocabAndMerges } from '../tokenizer/older-files.js';
import { type TokenizerSettings, addedTokenSchema, readTokenizerSettings } from '../tokenizer/settings.js';
import { fromWordList } from '../tokenizer/word-list.js';
import type { Mend } from './mend.js';

const READERS = [
  ['tekken.json', fromTekken],
  ['tokenizer.model', fromSentencePiece],
  ['vocab.json and merges.txt', fromVocabAndMerges],
] as const;

export const tokenizerJson: Mend = {
  code: 'tokenizer_json',
  async apply({ snapshot, config, files }) {
    if (snapshot.files.some(({ path }) => path === 'tokenizer.json')) return undefined;
    const settings = await readTokenizerSettings(snapshot);
    const modelType = typeof config.model_type === 'string' ? config.model_type : '';
    for (const [origin, read] of READERS) {
      const bpe = await read({ snapshot, settings, modelType });
      if (!bpe) continue;
      files.set('tokenizer.json', Buffer.from(JSON.stringify(assemble(bpe, settings))));
      return `The source has no tokenizer.json, so one was made from ${origin}.`;
    }
    const wordPiece = await fromWordList(snapshot);
    if (wordPiece) files.set('tokenizer.json', Buffer.from(JSON.stringify(wordPiece)));
    return wordPiece && 'The source has no tokenizer.json, so one was made from vocab.txt.';
  },
};

function assemble(bpe: Bpe, given: TokenizerSettings): object {
  const settings = { ...bpe.defaults, ...given };
  const { bos_token: bos, eos_token: eos } = settings;
  const texts = new Map([...bpe.vocab].map(([text, id]) => [id, text]));
  const listed = Object.entries(settings.added_tokens_decoder ?? {});
  // An added token may take the place of a spare one.
  for (const [id, { content }] of listed) texts.set(Number(id), content);
  const vocab = new Map([...texts].map(([id, text]) => [text, id]));

  const added = new Map([
    ...[...bpe.whole].map(([content, special]) => [content, addedTokenSchema.parse({ content, special })] as const),
    ...listed.map(([, token]) => [token.content, token] as const),
  ]);
  const extra = [settings.additional_special_tokens ?? [], settings.extra_special_tokens ?? []].flat();
  let nextId = [...texts.keys()].reduce((a, b) => Math.max(a, b), -1) + 1;
  for (const content of [bos, eos, settings.unk_token, settings.pad_token, ...extra]) {
    if (!content) continue;
    if (!vocab.has(content)) vocab.set(content, nextId++);
    added.set(content, addedTokenSchema.parse({ content, ...added.get(content), special: true }));
  }

  return {
    version: '1.0',
    added_tokens: [...vocab].flatMap(([text, id]) => (added.has(text) ? [{ id, ...added.get(text) }] : [])),
    ...bpe.steps,
    post_processor: surround(
      settings.add_bos_token && bos ? [bos] : [],
      settings.add_eos_token && eos ? [eos] : [],
      vocab,
    ),
    model: {
      type: 'BPE',
      ...bpe.options,
      vocab: Object.fromEntries(vocab),
      merges: bpe.merges.filter(([left, right]) => vocab.has(left) && vocab.has(right) && vocab.has(left + right)),
    },
  };
}

/** The post-processor that puts these tokens around every text. */
function surround(before: string[], after: string[], vocab: ReadonlyMap<string, number>): object {
  const around = (id: string, type_id: number): object[] => {
    const tokens = (texts: string[]): object[] => texts.map((text) => ({ SpecialToken: { id: text, type_id } }));
    return [...tokens(before), { Sequence: { id, type_id } }, ...tokens(after)];
  };
  const described = [...before, ...after].map((id) => [id, { id, ids: [vocab.get(id)], tokens: [id] }] as const);
  return {
    type: 'TemplateProcessing',
    single: around('A', 0),
    pair: [...around('A', 0), ...around('B', 1)],
    special_tokens: Object.fromEntries(described),
  };
}
