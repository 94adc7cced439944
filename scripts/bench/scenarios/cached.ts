import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { formatBytes, sum } from '../../../src/support/format.js';
import { counterOf, queueJob, untilPublished, withGpuSandbox } from '../gpu-sandbox.js';
import { writeRandomLlama } from '../random-llama.js';
import type { Scenario } from '../scenario.js';

const WEIGHTS = 'model-00001-of-00001.safetensors';

export const cached: Scenario = {
  name: 'cached',
  run: ({ dir }) =>
    withGpuSandbox(dir, {}, async (sandbox, exllama) => {
      const { hub } = sandbox;
      const weightBytes = await writeRandomLlama(join(dir, 'model'), { layers: 8, vocabulary: 131_072 });
      await hub.addModel('bench/Cached', { dir: join(dir, 'model') });
      const bot = await sandbox.startBot();

      /** What the bot does between taking a job and starting its converter. Pre-flight reads headers before that. */
      async function runJob(jobId: number, bpw: string): Promise<{ fetched: number; written: number; inode: number }> {
        await exllama.behave({ faults: [{ kind: 'hold' }] });
        await sandbox.discord.command(sandbox.admin, 'pause');
        await queueJob(sandbox, sandbox.admin, 'bench/Cached', bpw);
        hub.requests.length = 0;
        const writtenBefore = await counterOf(bot.pid, 'io', 'wchar');
        await sandbox.discord.command(sandbox.admin, 'resume');

        const { args } = await exllama.held();
        const written = (await counterOf(bot.pid, 'io', 'wchar')) - writtenBefore;
        const sourceDir = args[args.findIndex((it) => ['-i', '--in_dir'].includes(it)) + 1] ?? '';
        const { ino: inode } = await stat(join(sourceDir, WEIGHTS));
        await exllama.release();
        await untilPublished(sandbox, jobId);
        const reads = hub.requests.filter(
          ({ host, method, path }) => host === 'storage' && method === 'GET' && path.endsWith(WEIGHTS),
        );
        return { fetched: sum(reads.map(({ bytes }) => bytes)), written, inode };
      }

      const first = await runJob(1, '4');
      const second = await runJob(2, '5');
      if (Math.min(first.fetched, first.written) < weightBytes)
        throw new Error("The first job's download was not seen.");
      const isSameFile = first.inode === second.inode;
      const describe = ({ fetched, written }: typeof first): string =>
        `${formatBytes(fetched)} fetched, ${formatBytes(written)} written`;
      return [
        {
          work: 'A second job on a cached source',
          ours: `${describe(second)}, ${isSameFile ? 'the same file' : 'a copy'} read`,
          beside: `the first: ${describe(first)}`,
          target: 'no weights fetched or copied',
          met: second.fetched === 0 && isSameFile && second.written < weightBytes / 100,
        },
      ];
    }),
};
