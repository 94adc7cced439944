import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeHeader } from '../../src/formats/gguf/convert/header.js';
import { valueIn, walkHeader } from '../../src/formats/gguf/header-walk.js';
import { elementCount } from '../../src/model/safetensors.js';
import { encodeSentencePieceModel, readSentencePieceModel } from '../../src/model/tokenizer/sentencepiece-model.js';
import { leftoverWarnings, weightsOf } from '../../src/model/weights/choose.js';
import { PickleReader } from '../../src/model/weights/pickle.js';
import { readPytorchFile } from '../../src/model/weights/pytorch.js';
import { layOut } from '../../src/model/weights/views.js';
import { Refusal } from '../../src/support/errors.js';
import { pytorchFile } from '../helpers/pytorch.js';
import { inF32, valuesOf } from '../helpers/sample.js';
import { snapshotOf } from '../preflight/setup.js';
import { SEEDED, attempt, onlyRefusal, refusal } from './refusals.js';

const counting = (shape, first = 0) =>
  inF32(
    shape,
    Array.from({ length: elementCount({ shape }) }, (_, at) => first + at),
  );
const MATRIX = counting([2, 3]);
const FILE = pytorchFile({ a: MATRIX, b: { ...MATRIX, shape: [3, 2], strides: [1, 3], sharing: 'a' } });

/** Every tensor's values, or the refusal. */
async function read(bytes) {
  const snapshot = snapshotOf({ 'w.bin': bytes });
  try {
    const { tensors, read } = layOut('w', await readPytorchFile(snapshot, snapshot.files[0]));
    const entries = tensors.map(async (it) => [
      it.name,
      [...valuesOf({ ...it, data: await read(it.offset, it.sizeBytes) })],
    ]);
    return Object.fromEntries(await Promise.all(entries));
  } catch (error) {
    return onlyRefusal(error);
  }
}

test('a PyTorch tensor that is a transposed view of another is read in its own order', async () => {
  expect(await read(FILE)).toEqual({ a: [0, 1, 2, 3, 4, 5], b: [0, 3, 1, 4, 2, 5] });
});

test.each([
  ['a call of other code', pytorchFile({ a: MATRIX }, [['run', 'cposix\nsystem\n)R']]), 'posix.system'],
  ['a number', pytorchFile({ a: MATRIX }, [['step', 'K\x07']]), 'step is not a tensor'],
  ['a nested dict', pytorchFile({}, [['optimizer', '}']]), 'optimizer is not a tensor'],
  ['an object', pytorchFile({}, [['args', '\x81']]), 'instruction that no tensor needs'],
  ['a tensor beyond its storage', pytorchFile({ a: { ...MATRIX, shape: [3, 3] } }), 'the data of a is missing'],
  ['one value repeated a billion times', pytorchFile({ a: { ...MATRIX, shape: [1e9], strides: [0] } }), 'far larger'],
  ['half of its bytes', FILE.subarray(0, FILE.length / 2), 'cut short'],
])('a PyTorch file with %s is refused', async (_, bytes, words) => {
  expect(await read(bytes)).toEqual(refusal('bin_only', words));
});

/** A sound file with some bytes changed, and perhaps its end cut off. */
function damaged(bytes) {
  const change = fc.tuple(fc.nat(bytes.length - 1), fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 127, 255)));
  return fc
    .tuple(fc.array(change, { minLength: 1, maxLength: 4 }), fc.option(fc.nat(bytes.length), { freq: 2 }), fc.nat(3))
    .map(([changes, end, odds]) => {
      const copy = Buffer.from(bytes);
      for (const [at, byte] of changes) copy[at] = byte;
      return copy.subarray(0, odds === 0 ? (end ?? undefined) : undefined);
    });
}

/** Any error but a refusal fails the property, and both ends must be met. */
async function fuzz(inputs, run) {
  const ends = new Set();
  const property = fc.asyncProperty(inputs, async (input) => void ends.add((await run(input)) instanceof Refusal));
  await fc.assert(property, { ...SEEDED, numRuns: 2000 });
  expect(ends).toEqual(new Set([true, false]));
}

test('a damaged PyTorch file is read or refused', () => fuzz(damaged(FILE), read));

test('any run of pickle instructions is read or refused', () => {
  const codes = [...'(}])tsuae\x85\x86\x94RQbN\x88', 'K\x01', 'h\x00', 'U\x01a', 'ccollections\nOrderedDict\n'];
  const rules = { isKnown: () => false, refuse: (why) => new Refusal('bin_only', why) };
  const pickles = fc.array(fc.constantFrom(...codes)).map((it) => Buffer.from(`${it.join('')}.`, 'latin1'));
  return fuzz(pickles, (bytes) => attempt(() => new PickleReader(bytes, rules).next()));
});

test('a damaged GGUF header is read or refused, and so is each of its values', () => {
  const metadata = {
    name: 'tiny',
    count: 2,
    flag: true,
    tokens: ['a', 'bc'],
    types: Int32Array.of(1, 2),
    rate: { float: 1 },
  };
  const header = encodeHeader(metadata, [{ name: 'w', shape: [2, 32], type: 'Q8_0' }]);
  const valuesIn = ({ entries }) => [...entries.values()].map((entry) => [valueIn(entry), valueIn(entry, 1)]);
  return fuzz(damaged(header), (bytes) =>
    walkHeader(async (length) => bytes.subarray(0, length)).then(valuesIn, onlyRefusal),
  );
});

test('a damaged SentencePiece model is read or refused', () => {
  const model = encodeSentencePieceModel(
    ['<unk>', 'a', 'ab'].map((text) => ({ text, type: 1, score: -1 })),
    '<unk>',
    true,
  );
  return fuzz(damaged(model), (bytes) =>
    attempt(() => readSentencePieceModel(bytes, (why) => new Refusal('no_tokenizer', why))),
  );
});

const shards = (count, total = count, pattern = 'model-#.safetensors') =>
  Array.from({ length: count }, (_, at) => pattern.replace('#', `0000${at + 1}-of-0000${total}`));
const BINS = shards(2, 2, 'pytorch_model-#.bin');

function repoOf(paths, indexed) {
  const index = indexed && JSON.stringify({ weight_map: { ...indexed } });
  return snapshotOf({ ...Object.fromEntries(paths.map((it) => [it, ''])), 'model.safetensors.index.json': index });
}

test.each([
  ['part of an earlier save', repoOf([...shards(1, 2), ...shards(3)]), shards(3)],
  ['a whole earlier save, with an index', repoOf([...shards(2), ...shards(3)], shards(3)), shards(3)],
  ["an earlier save's index", repoOf(shards(3), shards(2)), shards(3)],
  ['a value head', repoOf(['value_head.safetensors', ...BINS]), BINS],
  ['an unfinished copy in safetensors', repoOf([...shards(1, 2), ...BINS]), BINS],
])('the whole set of weights is chosen beside %s', async (_, repo, expected) => {
  expect((await weightsOf(repo)).map(({ path }) => path)).toEqual(expected);
});

test('weight files that are passed over are named, and two whole sets need an index', async () => {
  const repo = repoOf(['model.safetensors', 'consolidated.safetensors', ...shards(2)]);
  expect(leftoverWarnings(repo, await weightsOf(repo))).toEqual([
    expect.stringContaining('2 other weight files, such as model-00001'),
  ]);
  await expect(weightsOf(repoOf([...shards(2), ...shards(3)]))).rejects.toEqual(
    refusal('invalid_index', 'two whole sets'),
  );
  await expect(weightsOf(repoOf([...shards(2), ...shards(1, 3)], shards(3)))).rejects.toEqual(
    refusal('missing_shards'),
  );
});
