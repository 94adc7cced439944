import { expect, test } from 'vitest';
import { redact } from '../../src/support/redact.js';

test.each([
  [`token hf_${'a'.repeat(34)} refused`, 'token [redacted] refused'],
  [`Bot ${'M'.repeat(26)}.GabcDE.${'x'.repeat(38)}`, 'Bot [redacted]'],
  ['GET https://cdn.example/blob?Signature=abc&Expires=1 failed', 'GET https://cdn.example/blob?[redacted] failed'],
  ['PATCH /webhooks/123/aW50ZXJhY3Rpb24/messages', 'PATCH /webhooks/123/[redacted]/messages'],
  ['redis://:hunter2@host:6379', 'redis://[redacted]@host:6379'],
  ['an odd secret', 'an [redacted]'],
  ['https://huggingface.co/acme/model is gated', 'https://huggingface.co/acme/model is gated'],
])('%s', (text, expected) => {
  expect(redact(text, ['odd secret', undefined])).toBe(expected);
});
