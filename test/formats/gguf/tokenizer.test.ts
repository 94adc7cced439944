import { expect, test } from 'vitest';
import { readTokenizer } from '../../../src/formats/gguf/tokenizer/index.js';
import { BYTE_LEVEL, refusal, tinyTokenizer } from './fixtures.js';

function read(json, others = {}, size = 8) {
  const files = Object.entries({ 'tokenizer.json': json, ...others })
    .filter(([, content]) => content !== undefined)
    .map(([name, content]) => [name, Buffer.from(typeof content === 'string' ? content : JSON.stringify(content))]);
  return readTokenizer(Object.fromEntries(files), { eos_token_id: [5, 4] }, size);
}

const framed = (...ids) => ({
  type: 'TemplateProcessing',
  single: ids.map((id) => (id === 'A' ? { Sequence: { id } } : { SpecialToken: { id } })),
});

function sentencePiece(merges, rest = {}) {
  const bytes = Array.from({ length: 256 }, (_, it) => `<0x${it.toString(16).toUpperCase().padStart(2, '0')}>`);
  const texts = ['a', 'b', 'ab', 'ba', '<s>', '</s>', 'aba', ...bytes];
  return tinyTokenizer({
    pre_tokenizer: { type: 'Metaspace', replacement: '▁', prepend_scheme: 'always', split: false, ...rest },
    model: { byte_fallback: true, vocab: Object.fromEntries(texts.map((text, id) => [text, id])), merges },
  });
}

test('the vocabulary has a token for each embedding, with markers as control tokens', () => {
  const { metadata } = read(tinyTokenizer(), { 'added_tokens.json': { '<|end|>': 6, '<think>': 7 } }, 9);
  expect(metadata['tokenizer.ggml.tokens'].join(' ')).toBe('a b Ġ ab <s> </s> <|end|> <think> [PAD8]');
  expect([...metadata['tokenizer.ggml.token_type']]).toEqual([1, 1, 1, 1, 3, 3, 3, 4, 5]);
  expect(metadata).toMatchObject({ 'tokenizer.ggml.pre': 'gpt-2', 'tokenizer.ggml.eos_token_id': 5 });
});

test('a token named __proto__ is a token like any other', () => {
  const json = JSON.stringify(tinyTokenizer()).replace('"Ġ"', '"__proto__"');
  expect(read(json).metadata['tokenizer.ggml.tokens'][2]).toBe('__proto__');
});

test.each([
  ['Unigram', { model: { type: 'Unigram' } }],
  ['Lowercase', { normalizer: { type: 'Sequence', normalizers: [{ type: 'NFC' }, { type: 'Lowercase' }] } }],
  ['ByteLevel pre-tokenizer', { pre_tokenizer: { ...BYTE_LEVEL, add_prefix_space: true } }],
  ['does not split text as', { pre_tokenizer: { ...BYTE_LEVEL, use_regex: false } }],
  ['does not split text as', { model: { ignore_merges: true } }],
  ['more tokens than', { model: { vocab: { a: 0, b: 8 } } }],
  ['share an id', { model: { vocab: { a: 0, b: 0 } } }],
  ['same text', { added_tokens: [{ id: 5, content: 'a' }] }],
  ['several tokens', { post_processor: framed('<s>', '<s>', 'A') }],
  ['model.merges', { model: { merges: 7 } }],
])('a tokenizer is refused with "%s" rather than guessed at', (why, changes) => {
  expect(() => read(tinyTokenizer(changes))).toThrow(refusal('unsupported_tokenizer', why));
});

test('the start token is added exactly when transformers would add it', () => {
  const addsBos = (post_processor, config) =>
    read(tinyTokenizer({ post_processor }), { 'tokenizer_config.json': { bos_token: '<s>', ...config } }).metadata[
      'tokenizer.ggml.add_bos_token'
    ];
  expect(addsBos(null, {})).toBe(false);
  expect(addsBos(framed('<s>', 'A'), { add_bos_token: false })).toBe(true);
  expect(addsBos(null, { tokenizer_class: 'LlamaTokenizerFast', add_bos_token: true })).toBe(true);
});

test('chat_template.jinja wins over a template left in tokenizer_config.json', () => {
  const config = { 'tokenizer_config.json': { chat_template: 'old' } };
  expect(read(tinyTokenizer(), config).metadata['tokenizer.chat_template']).toBe('old');
  const { metadata } = read(tinyTokenizer(), { ...config, 'chat_template.jinja': 'new\r\n' });
  expect(metadata['tokenizer.chat_template']).toBe('new\n');
});

test('without tokenizer.model, earlier merges score higher', () => {
  const { metadata } = read(sentencePiece(['b a', 'ab a', 'a ba', 'a b']), {}, 263);
  const [, , ab, ba, , , aba] = metadata['tokenizer.ggml.scores'];
  expect(ba).toBeGreaterThan(aba);
  expect(aba).toBeGreaterThan(ab);
});

test.each([
  ['would join a and ba', sentencePiece(['b a', 'ab a', 'a b']), {}],
  ['more than one rank', sentencePiece(['b a', 'ab a', 'a b', 'a ba']), {}],
  ['splits text', sentencePiece([], { split: true }), {}],
  ['not a SentencePiece model', undefined, { 'tokenizer.model': 'version https://git-lfs.github.com/spec/v1' }],
])('a SentencePiece tokenizer is refused with "%s"', (why, json, others) => {
  expect(() => read(json, others, 263)).toThrow(refusal('unsupported_tokenizer', why));
});
