import type { Scenario } from '../scenario.js';
import { compareMemory } from '../transfers.js';

export const scenario: Scenario = {
  name: 'download-memory',
  run: async ({ dir }) => [await compareMemory(dir, 'download')],
};
