import { mkdir, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { encodeHeader } from '../../../src/formats/gguf/convert/header.js';
import { treeBytes } from '../../../src/support/files.js';
import { formatBytes } from '../../../src/support/format.js';
import { packagePath } from '../../../src/support/package.js';
import { startHub } from '../../sandbox/hub/index.js';
import type { Scenario } from '../scenario.js';
import { type Usage, describe, isFlat, measure } from '../sides/index.js';
import { GB } from '../transfers.js';

const MODEL = 'bench/Sample';
const SAMPLING_MS = 200;

export const refresh: Scenario = {
  name: 'refresh',
  async run({ dir }) {
    const [small, large] = [await refreshOf(join(dir, 'small'), GB), await refreshOf(join(dir, 'large'), 4 * GB)];
    const textOf = (usage: Usage & { diskBytes: number }): string =>
      `${describe(usage)}, ${formatBytes(usage.diskBytes)} of disk`;
    const row = {
      work: 'Refreshing a GGUF of 4 GB',
      ours: textOf(large),
      beside: `1 GB: ${textOf(small)}`,
      target: 'flat memory, and the file once on disk',
      met: isFlat(small, large) && large.diskBytes < 1.05 * 4 * GB,
    };
    return [row];
  },
};

/** Publishes the sample model, puts a large file in its GGUF's place, and gives the model another template. */
async function refreshOf(dir: string, bytes: number): Promise<Usage & { diskBytes: number }> {
  const [large, workspace] = [join(dir, 'files'), join(dir, 'workspace')];
  await mkdir(large, { recursive: true });
  const hub = await startHub({ dir: join(dir, 'hub') });
  let diskBytes = 0;
  const sample = async (): Promise<number> => (diskBytes = Math.max(await treeBytes(workspace), diskBytes));
  const sampler = setInterval(() => void sample(), SAMPLING_MS);
  try {
    const env = { ...hub.env, WORKSPACE_DIR: workspace, DATA_DIR: join(dir, 'data'), MEASURE_TOKENS: '0' };
    const run = (...args: string[]): Promise<Usage> =>
      measure([process.execPath, packagePath('dist/cli/main.js'), ...args], env);
    await hub.addModel(MODEL, { dir: packagePath('assets/sample-model') });
    await run('quant', MODEL, '--bpw', 'Q8_0', '--upload', '--out', join(dir, 'quants'));

    const path = join(large, 'Sample-Q8_0.gguf');
    const header = encodeHeader({}, [{ name: 'weights', type: 'F32', shape: [bytes / 4] }]);
    await writeFile(path, header);
    await truncate(path, header.length + bytes);
    await hub.addModel(`${hub.user}/Sample-GGUF`, { dir: large });
    await hub.addModel(MODEL, { files: { 'chat_template.jinja': '{{ messages[0].content }}' } });
    const usage = await run('refresh', MODEL);
    if (diskBytes < bytes) throw new Error('The file was not seen on disk.');
    return { ...usage, diskBytes };
  } finally {
    clearInterval(sampler);
    await hub.close();
  }
}
