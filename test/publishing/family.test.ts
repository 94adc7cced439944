import { expect, test } from 'vitest';
import { formatKlWithError } from '../../src/formats/measurement.js';
import { familyOf } from '../../src/publishing/card/family.js';
import { recipeOf } from '../helpers/plans.js';
import { measured, variantOf } from './variants.js';

const siblingOf = (bpw, kl, more) => ({
  ...variantOf(recipeOf(bpw), { measurement: { ...measured(kl).measurement, ...more } }),
  home: bpw,
  link: bpw,
});

test.each([
  [0.001, '3.00bpw'],
  [0.01, '2.00bpw'],
])('with errors of %f, the pick of KL 0.21 and 0.20 is %s', (klError, name) => {
  expect(familyOf([siblingOf('2', 0.21, { klError }), siblingOf('3', 0.2, { klError })]).pick.name).toBe(name);
});

test('a figure from inside the chat template does not stand beside one from plain text, which the first release used', () => {
  const siblings = [
    siblingOf('2', 0.2),
    siblingOf('3', 0.1, { framing: 'plain' }),
    siblingOf('4', 0.1, { framing: 'chat' }),
  ];
  expect(familyOf(siblings).groups.map((group) => group.length)).toEqual([2, 1]);
});

test.each([
  [0.057, 0.0031, '0.057 ±0.003'],
  [0.42, 0.0008, '0.42 ±0.0008'],
  [0, 0, '<0.00001 ±0.000000'],
  [0.057, undefined, '0.057'],
])('a KL of %f with an error of %s reads %s', (kl, klError, text) => {
  expect(formatKlWithError({ kl, klError })).toBe(text);
});
