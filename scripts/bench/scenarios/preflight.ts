import { join } from 'node:path';
import { bucketOf } from '../../sandbox/hub/limits.js';
import { percentile, withGpuSandbox } from '../gpu-sandbox.js';
import { writeRandomLlama } from '../random-llama.js';
import type { Scenario } from '../scenario.js';

const SHARDS = 160;
const RUNS = 3;
/** Of the requests that the Hub allows in five minutes. */
const FAIR_SHARE = 0.1;

export const preflight: Scenario = {
  name: 'preflight',
  run: ({ dir, note }) =>
    withGpuSandbox(dir, {}, async (sandbox) => {
      const { hub } = sandbox;
      await writeRandomLlama(join(dir, 'model'), { layers: SHARDS, vocabulary: 1024, shards: SHARDS });
      await hub.addModel('bench/Sharded', { dir: join(dir, 'model') });
      hub.settings.latencyMs = 50;

      const seconds = [];
      for (let run = 0; run < RUNS; run++) {
        hub.requests.length = 0;
        const startedAt = performance.now();
        const { code, stderr } = await sandbox.run(['plan', 'bench/Sharded', '--bpw', '3,4,5']).exited;
        if (code !== 0) throw new Error(`The plan failed: ${stderr}`);
        seconds.push((performance.now() - startedAt) / 1000);
      }
      note(`${seconds.map((it) => it.toFixed(2)).join(', ')} s`);

      const median = percentile(seconds, 0.5);
      const limits = hub.settings.rateLimits;
      const buckets = hub.requests.filter(({ host }) => host === 'hub').map(({ path }) => bucketOf(path));
      const api = buckets.filter((it) => it === 'api').length;
      const resolvers = buckets.length - api;
      return [
        {
          work: `Pre-flight of ${SHARDS} shards, 50 ms a request`,
          ours: `${median.toFixed(2)} s`,
          beside: `${((hub.requests.length * hub.settings.latencyMs) / 1000).toFixed(1)} s of latency in its ${hub.requests.length} requests`,
          target: 'under 2 s',
          met: median < 2,
        },
        {
          work: 'Its requests that the Hub counts',
          ours: `${api} API, ${resolvers} file`,
          beside: `${limits.api} and ${limits.resolvers} allowed in 5 minutes`,
          target: 'under a tenth',
          met: api < limits.api * FAIR_SHARE && resolvers < limits.resolvers * FAIR_SHARE,
        },
      ];
    }),
};
