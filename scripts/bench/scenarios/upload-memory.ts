import type { Scenario } from '../scenario.js';
import { compareMemory } from '../transfers.js';

export const scenario: Scenario = {
  name: 'upload-memory',
  run: async ({ dir }) => [await compareMemory(dir, 'upload')],
};
