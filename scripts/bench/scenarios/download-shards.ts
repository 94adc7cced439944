import type { Scenario } from '../scenario.js';
import { GB, compareTransfers, writeShards } from '../transfers.js';

export const scenario: Scenario = {
  name: 'download-shards',
  async run({ dir }) {
    const files = await writeShards(dir, 8, 4 * GB);
    const title = 'Download 4 GB in 8 shards, uncapped; only ours checks SHA-256';
    return [await compareTransfers(dir, title, 1, { action: 'download', ...files })];
  },
};
