import type { Scenario } from '../scenario.js';
import { GB, compareTransfers, writeShards } from '../transfers.js';

export const scenario: Scenario = {
  name: 'upload',
  async run({ dir }) {
    const files = await writeShards(dir, 8, 4 * GB);
    const title = 'Upload 4 GB in 8 shards';
    return [await compareTransfers(dir, title, 1, { action: 'upload', ...files })];
  },
};
