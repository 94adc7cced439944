import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseModelConfig } from '../../src/model/config.js';
import { parseModelJson } from '../../src/model/json.js';
import { readTensors } from '../../src/model/safetensors.js';
import { safetensorsFile } from '../helpers/models.js';
import { SEEDED, attempt, onlyRefusal, refusal } from './refusals.js';

const json = (text) => attempt(() => parseModelJson(Buffer.from(text), 'a.json'));
const config = (text) => attempt(() => parseModelConfig(Buffer.from(text)));
const tensorsOf = (bytes) =>
  readTensors(
    { read: async (_, offset, length) => bytes.subarray(offset, offset + length) },
    { path: 'w.safetensors', sizeBytes: bytes.length },
  ).catch(onlyRefusal);

function withHeader(header, dataBytes = 8) {
  const text = Buffer.from(JSON.stringify(header));
  const length = Buffer.alloc(8);
  length.writeUInt32LE(text.length);
  return Buffer.concat([length, text, Buffer.alloc(dataBytes)]);
}

test("Python's bare Infinity and NaN are read, and the same words in a string are left alone", () => {
  expect(json('{"a": [Infinity,-Infinity, NaN], "NaN": "\\" Infinity"}')).toEqual({
    a: [Infinity, -Infinity, null],
    NaN: '" Infinity',
  });
});

test.each(['', '[1Infinity]', '[Infinity1]', '{"a": 1,}'])('%j is not JSON', (text) => {
  expect(json(text)).toEqual(refusal('invalid_json', 'a.json'));
});

test('a string of a million quotes that never ends is refused in one pass', () => {
  expect(json(`[NaN, "${'\\"'.repeat(1e6)}`)).toEqual(refusal('invalid_json'));
});

test('valid JSON reads as JSON.parse reads it', () => {
  const tricky = fc.string({ unit: fc.constantFrom('"', '\\', 'NaN', 'Infinity', '[', '{', ',') });
  const property = fc.property(fc.jsonValue({ maxDepth: 4 }), tricky, (value, text) => {
    const written = JSON.stringify({ [text]: [text, value] });
    expect(json(written)).toEqual(JSON.parse(written));
  });
  fc.assert(property, SEEDED);
});

test('text_config lies over the top level', () => {
  const text = '{"hidden_size": 1, "vocab_size": 9, "text_config": {"hidden_size": 64, "num_hidden_layers": 2}}';
  expect(config(text)).toMatchObject({ hiddenSize: 64, vocabSize: 9, layers: 2 });
});

test('any config gives a refusal or sizes that are positive whole numbers', () => {
  const keys = fc.constantFrom('architectures', 'text_config', 'hidden_size', '__proto__');
  const shaped = fc.dictionary(keys, fc.oneof(fc.integer(), fc.jsonValue({ maxDepth: 2 })));
  const property = fc.property(fc.oneof(fc.uint8Array(), shaped.map(JSON.stringify)), (content) => {
    const { hiddenSize = 1 } = config(content);
    return Number.isSafeInteger(hiddenSize) && hiddenSize > 0;
  });
  fc.assert(property, SEEDED);
});

const entry = { dtype: 'F16', shape: [2, 2], data_offsets: [0, 8] };

test('a header longer than the first read is read whole', async () => {
  const file = withHeader({ __metadata__: { note: 'x'.repeat(300_000) }, w: entry });
  expect(await tensorsOf(file)).toEqual([
    { name: 'w', dtype: 'F16', shape: [2, 2], file: 'w.safetensors', offset: file.length - 8, sizeBytes: 8 },
  ]);
});

test.each([
  ['too short', Buffer.alloc(3)],
  ['LFS pointer', Buffer.from('version https://git-lfs.github.com/spec/v1\n')],
  ['header is empty', Buffer.alloc(100)],
  ['past the end', Buffer.alloc(100, 0xff)],
  ['not a list', withHeader([entry])],
  ['malformed', withHeader({ w: { ...entry, shape: [-2] } })],
  ['ends before w', withHeader({ w: entry }, 7)],
  ['wrong number of bytes', withHeader({ w: { ...entry, shape: [1] } })],
])('a damaged file is refused: %s', async (why, bytes) => {
  expect(await tensorsOf(bytes)).toEqual(refusal('invalid_safetensors', why));
});

test('a file with any bytes changed or cut off gives a refusal or tensors that lie inside it', async () => {
  const whole = safetensorsFile({ a: { dtype: 'BF16', shape: [2, 3] }, b: { dtype: 'F32', shape: [4] } });
  const byte = fc.oneof(fc.nat(255), fc.integer({ min: 48, max: 57 }));
  const edits = fc.array(fc.tuple(fc.nat(whole.length - 1), byte), { maxLength: 3 });
  const property = fc.asyncProperty(edits, fc.option(fc.nat(whole.length), { freq: 2 }), async (changes, length) => {
    const bytes = Buffer.from(whole.subarray(0, length ?? whole.length));
    for (const [at, value] of changes) bytes[at] = value;
    const result = await tensorsOf(bytes);
    return result instanceof Error || result.every((it) => it.offset > 8 && it.offset + it.sizeBytes <= bytes.length);
  });
  await fc.assert(property, SEEDED);
});
