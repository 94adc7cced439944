import fc from 'fast-check';
import { expect, test } from 'vitest';
import { impliedFormat, parseBitrates, recipesFor } from '../../src/formats/request.js';
import { recipeOf } from '../helpers/plans.js';
import { SEEDED, attempt, refusal } from '../model/refusals.js';

const read = (input, format = 'exl3') => attempt(() => parseBitrates(input, format));

test.each([
  ['4', [4]],
  ['4.0, 4.5', [4, 4.5]],
  ['6 5 4', [6, 5, 4]],
  ['4.0bpw, 5 BPW; 8-bit', [4, 5, 8]],
  ['4;5', [4, 5]],
  ['4.5.', [4.5]],
  ['4, 5bpw.', [4, 5]],
  ['4,5', [4, 5]],
  ['4,5, 6', [4, 5, 6]],
  ['4.25,5,', [4.25, 5]],
  ['4, 4.0, 4.00,,', [4]],
  ['４，５', [4, 5]],
])('%j means %j', (input, bits) => {
  expect(read(input).map((it) => it.bits)).toEqual(bits);
});

test.each([
  ['4,25', 'write 4.25'],
  ['5, 4,0bpw', 'write 4.0'],
  ['4,125', 'decimal comma'],
  ['3,5; 4,5', 'write 3.5'],
  ['4, 4.x', '"4.x" is not a number'],
  ['4bit.5', 'not a number'],
  ['4-6', 'not a number'],
  ['4 8.5', 'out of range'],
  ['4.125', 'two decimals'],
  ['q4_k_m', 'format gguf'],
  [' , ', 'No bitrate'],
])('%j is refused: %s', (input, why) => {
  expect(read(input)).toEqual(refusal('invalid_bpw', why));
});

test('GGUF takes type names in any case, and whole numbers for the usual types', () => {
  expect(read('q8_0,4 Q4_K_M;6bpw', 'gguf').map((it) => it.label)).toEqual(['Q8_0', 'Q4_K_M', 'Q6_K']);
  for (const input of ['4.5', '7', 'Q9_K']) expect(read(input, 'gguf')).toEqual(refusal('invalid_bpw', 'Q4_K_M'));
});

test('no bitrate of a list is dropped, and one bad word refuses all of it', () => {
  const item = fc.tuple(
    fc.integer({ min: 100, max: 800 }).map((it) => it / 100),
    fc.constantFrom('', 'bpw', ' BPW'),
    fc.constantFrom(',', ', ', ' ', ';', ' ; ', '\n'),
  );
  const property = fc.property(fc.array(item, { minLength: 1 }), fc.stringMatching(/^[c-z]{1,5}$/), (items, junk) => {
    const text = items.map((it) => it.join('')).join('');
    expect(read(text).map((it) => it.bits)).toEqual([...new Set(items.map(([bits]) => bits))]);
    expect(read(text + junk)).toEqual(refusal('invalid_bpw', junk));
  });
  fc.assert(property, SEEDED);
});

test('whatever is typed gives a refusal or bitrates in range', () => {
  const unit = fc.constantFrom(...'0148.,; -e', 'bpw', 'Q4_0', 'constructor', '²');
  const text = fc.oneof(fc.string({ unit, maxLength: 5 }), fc.string({ unit: 'binary' }));
  const property = fc.property(text, fc.constantFrom('exl3', 'gguf'), (input, format) => {
    const result = read(input, format);
    return result instanceof Error || (result.length > 0 && result.every(({ bits }) => bits >= 1 && bits <= 8.5));
  });
  fc.assert(property, SEEDED);
});

test.each([
  ['3.5', 'auto', 6, 200, 2048],
  ['4.5', 'auto', 6, 250, 2048],
  ['4.51', 'auto', 8, 300, 2560],
  ['8', 'fast', 6, 128, 2048],
  ['8', 'balanced', 6, 250, 2048],
  ['2', 'quality', 8, 300, 2560],
])('%s bpw under %s has a %i-bit head and %i x %i calibration', (bpw, profile, headBits, calRows, calCols) => {
  expect(recipeOf(bpw, { profile })).toMatchObject({ headBits, calRows, calCols });
});

test('an option that the format lacks is refused rather than ignored', () => {
  expect(attempt(() => recipesFor({ bpw: '4', format: 'exl3', headBits: 9 }))).toEqual(refusal('invalid_head_bits'));
  expect(attempt(() => recipesFor({ bpw: '4', format: 'gguf', hq: true }))).toEqual(refusal('invalid_option'));
});

test.each([
  ['q4', 'Q4_K_M'],
  ['q4km', 'Q4_K_M'],
  ['Q5-K-S.', 'Q5_K_S'],
  ['q8', 'Q8_0'],
  ['IQ3', 'IQ3_M'],
  ['iq4xs', 'IQ4_XS'],
  ['bf16', 'BF16'],
])('%j selects GGUF, and means %s', (bpw, label) => {
  expect(impliedFormat({ bpw })).toBe('gguf');
  expect(read(bpw, 'gguf').map((it) => it.label)).toEqual([label]);
});

test("a number implies no format, and one format's option does", () => {
  expect([impliedFormat({ bpw: '4.5.' }), impliedFormat({ hq: true })]).toEqual([undefined, 'exl3']);
});
