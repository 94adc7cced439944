import type { Scenario } from '../scenario.js';
import { GB, compareTransfers, writeShards } from '../transfers.js';

export const scenario: Scenario = {
  name: 'download-capped',
  async run({ dir }) {
    const files = await writeShards(dir, 1, 2 * GB);
    const title = 'Download one 2 GB file, each connection capped at 25 MB/s';
    return [
      await compareTransfers(dir, title, 4, { action: 'download', ...files, hub: { connectionBytesPerSecond: 25e6 } }),
    ];
  },
};
