import { join } from 'node:path';
import { execa } from 'execa';
import { z } from 'zod';
import { formatBytes } from '../../../src/support/format.js';
import { packagePath } from '../../../src/support/package.js';
import type { Member } from '../../sandbox/discord/records.js';
import type { Exllama } from '../../sandbox/exllama/index.js';
import { Sandbox } from '../../sandbox/index.js';
import { apiToken, webSettings } from '../../sandbox/web.js';
import { percentile, queueJob, untilPublished, withGpuSandbox } from '../gpu-sandbox.js';
import { writeHistory } from '../history.js';
import { SECONDS, paced, pick } from '../pacing.js';
import type { Scenario } from '../scenario.js';
import { ourSide } from '../sides/index.js';
import type { ReadersRequest } from '../sides/readers.js';

const [MEMBERS, JOBS, STREAMS, OPEN_JOBS] = [2000, 10_000, 200, 10];
/** At one rate, each command would meet the reads at the same point of their cycle. */
const [READS_PER_SECOND, COMMANDS_PER_SECOND] = [26, 25];
const READS = [
  'queue',
  'me',
  'history',
  'score',
  'leaderboard',
  'leaderboard?by=quants',
  'jobs/:id',
  'quants?search=sample',
];
const COMMANDS = ['score', 'leaderboard', 'history', 'queue'];
/** How much two runs of the same load differ by. */
const NOISE_MS = 10;

export const web: Scenario = {
  name: 'web',
  async run({ dir, note }) {
    const settings = await webSettings();
    const env = { ...settings, HUB_COMMANDS_PER_MINUTE: '0', MAX_OPEN_JOBS_PER_MEMBER: String(OPEN_JOBS) };
    return withGpuSandbox(dir, env, async (sandbox, exllama) => {
      const members = await fill(sandbox, exllama);
      const tokens: string[] = [];
      for (const member of members.slice(0, STREAMS)) tokens.push(await apiToken(sandbox, member));
      const paths = Array.from({ length: READS_PER_SECOND * SECONDS }, (_, index) =>
        pick(READS, index).replace(':id', String(1 + ((index * 7919) % JOBS))),
      );
      const commands = (): Promise<number[]> =>
        paced(
          COMMANDS_PER_SECOND,
          async (index) => (await sandbox.discord.command(pick(members, index), pick(COMMANDS, index))).acknowledgedMs,
        );
      // Each change of order is an event to every stream, and four a second are the most that are sent.
      const changes = (): Promise<unknown> =>
        paced(4, (index) =>
          sandbox.discord.command(sandbox.admin, 'bump', { job: String(JOBS + 3 + (index % (OPEN_JOBS - 1))) }),
        );

      const [alone] = await Promise.all([commands(), changes()]);
      const read = await startReaders({ url: settings.WEB_URL, tokens, paths, perSecond: READS_PER_SECOND });
      const [streaming] = await Promise.all([commands(), changes()]);
      const [beside, { readMs: reads, eventBytes }] = await Promise.all([commands(), read(), changes()]);

      const spread = (values: number[]): string =>
        [0.5, 0.9, 0.99].map((share) => percentile(values, share).toFixed(0)).join(', ');
      note(
        `p50, p90, p99 in ms: reads ${spread(reads)}; commands alone ${spread(alone)}, beside the streams ${spread(streaming)}, and beside the reads too ${spread(beside)}; ${formatBytes(eventBytes)} of events`,
      );
      for (const path of READS) note(`${path}: ${spread(reads.filter((_, index) => pick(READS, index) === path))}`);
      const p99 = (values: number[]): number => percentile(values, 0.99);
      const [readMs, aloneMs, besideMs] = [p99(reads), p99(alone), p99(beside)];
      const work = `10,000 jobs, ${STREAMS} event streams`;
      return [
        {
          work: `${work}: API reads, p99`,
          ours: `${readMs.toFixed(0)} ms`,
          beside: '',
          target: 'under 50 ms',
          met: readMs < 50,
        },
        {
          ...{ work: `${work}: commands acknowledged, p99`, ours: `${besideMs.toFixed(0)} ms` },
          beside: `${aloneMs.toFixed(0)} ms with no stream or read; ${p99(streaming).toFixed(0)} ms with streams alone`,
          ...{ target: `no slower, within ${NOISE_MS} ms`, met: besideMs <= aloneMs + NOISE_MS },
        },
      ];
    });
  },
};

const readersResultSchema = z.object({ readMs: z.array(z.number()), eventBytes: z.number() });

/** Resolves once their streams are open, with a function that starts their reads. */
async function startReaders(request: ReadersRequest): Promise<() => Promise<z.infer<typeof readersResultSchema>>> {
  const [node = '', ...args] = await ourSide('readers');
  const readers = execa(node, args, { ipcInput: request, stderr: 'inherit' });
  await readers.getOneMessage();
  return async () => {
    await readers.sendMessage('read');
    return readersResultSchema.parse((await readers).ipcOutput.at(-1));
  };
}

/** Starts a bot with a long history, one published quant, and a queue behind a job that stands still. */
async function fill(sandbox: Sandbox, exllama: Exllama): Promise<Member[]> {
  const members = Array.from({ length: MEMBERS }, (_, index) => sandbox.discord.addMember(`member-${index}`));
  await writeHistory(
    join(sandbox.dir, 'data'),
    members.map(({ id }) => id),
    JOBS,
  );
  await sandbox.hub.addModel('bench/Sample', { dir: packagePath('assets/sample-model') });
  await sandbox.startBot();
  await queueJob(sandbox, sandbox.admin, 'bench/Sample', '8');
  await untilPublished(sandbox, JOBS + 1);
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  for (let index = 0; index < OPEN_JOBS; index++)
    await queueJob(sandbox, sandbox.admin, 'bench/Sample', (3 + index / 10).toFixed(1));
  await exllama.held();
  return members;
}
