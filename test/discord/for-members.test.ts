import { expect, test } from 'vitest';
import { forMembers } from '../../src/discord/views/for-members.js';

test.each([
  ['This model is gated. The operator needs to request access, with the account of HF_TOKEN.', 'This model is gated.'],
  ['It broke. The finished quant is kept: /retry, or the same command, publishes it.', 'It broke.'],
  ['Triton cannot build (no gcc. None); the operator needs to install gcc.', 'Triton cannot build (no gcc. None).'],
  [
    'EXL3 cannot be made here. It is not set up (EXLLAMAV3_DIR is not set). Try format:gguf instead.',
    'EXL3 cannot be made here. Try format:gguf instead.',
  ],
  [
    'The Hub does not accept HF_TOKEN. The operator needs to set one.',
    "Something in the bot's set-up needs an admin's attention.",
  ],
  [
    'Q4_K_M of acme/retry needs calibration; choose another profile.',
    'Q4_K_M of acme/retry needs calibration; choose another profile.',
  ],
])('%j reaches a member as %j', (message, shown) => {
  expect(forMembers(message)).toBe(shown);
});
