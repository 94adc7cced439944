import { expect, test } from 'vitest';
import { explainRejection } from '../../src/hub/http/errors.js';
import {
  Refusal,
  explanationOf,
  explanationSchema,
  textForMembers,
  textForOperators,
} from '../../src/support/errors.js';

test("a member reads a problem without the operator's advice, also after it was stored", () => {
  const refusal = new Refusal('x', 'It is gated.', { advice: 'Choose another.', operatorAdvice: 'Set HF_TOKEN.' });
  const stored = explanationSchema.parse(JSON.parse(JSON.stringify(explanationOf(refusal))));
  expect(textForMembers(stored)).toBe('It is gated. Choose another.');
  expect([textForOperators(stored), refusal.message]).toEqual(
    Array(2).fill('It is gated. Set HF_TOKEN. Choose another.'),
  );
});

test.each([
  [401, 'Invalid credentials'],
  [402, 'Out of storage'],
  [403, 'Access to this gated repo is restricted'],
  [403, 'No'],
  [400, 'No'],
])("what members read of the Hub's %i (%s) names no setting and no operator", (status, text) => {
  const error = explainRejection(status, text);
  expect(textForMembers(error)).not.toMatch(/HF_TOKEN|operator/i);
  expect(error.operatorAdvice).toMatch(/operator/);
});
