import { join } from 'node:path';
import { packagePath } from '../../../src/support/package.js';
import { type LocalDiscord, type Member, textOf } from '../../sandbox/discord/index.js';
import type { Sandbox } from '../../sandbox/index.js';
import { counterOf, percentile, queueJob, withGpuSandbox } from '../gpu-sandbox.js';
import { writeHistory } from '../history.js';
import { paced, pick } from '../pacing.js';
import { writeRandomLlama } from '../random-llama.js';
import type { Context, Row, Scenario } from '../scenario.js';

const FULL = { members: 100_000, jobs: 10_000, chatPerSecond: 500 };
const TENTH = { members: 10_000, jobs: 1000, chatPerSecond: 50 };
const COMMANDS_PER_SECOND = 25;
const UPLOAD_BYTES_PER_SECOND = 20e6;
const STARTS = 3;
const MIX = [
  ...Array.from({ length: 4 }, () => ['score', 'leaderboard', 'history', 'queue']).flat(),
  ...['score', 'leaderboard by quants', 'leaderboard by quants', 'quant'],
];

interface Figures {
  startMs: number;
  acknowledgedMs: number[];
  peakBytes: number;
}

export const load: Scenario = {
  name: 'load',
  async run(context) {
    await writeRandomLlama(join(context.dir, 'model'), { layers: 2, vocabulary: 600_064 });
    const tenth = await measure(TENTH, context);
    const full = await measure(FULL, context);
    const row = (work: string, figure: (it: Figures) => number, limit: number, unit: string): Row => ({
      work: `100,000 members, 10,000 jobs: ${work}`,
      ours: `${figure(full).toFixed(0)} ${unit}`,
      beside: `${figure(tenth).toFixed(0)} ${unit} at a tenth of the size`,
      target: `under ${limit} ${unit}`,
      met: figure(full) < limit,
    });
    return [
      row('commands acknowledged, p99', (it) => percentile(it.acknowledgedMs, 0.99), 100, 'ms'),
      row('start', (it) => it.startMs, 2000, 'ms'),
      row('peak memory', (it) => it.peakBytes / 1e6, 300, 'MB'),
    ];
  },
};

function measure(size: typeof FULL, { dir, note }: Context): Promise<Figures> {
  return withGpuSandbox(join(dir, String(size.members)), {}, async (sandbox, exllama) => {
    const { discord, hub } = sandbox;
    const members = Array.from({ length: size.members }, (_, index) => discord.addMember(`member-${index}`));
    await writeHistory(
      join(sandbox.dir, 'data'),
      members.map(({ id }) => id),
      size.jobs,
    );
    await hub.addModel('bench/Large', { dir: join(dir, 'model') });
    await hub.addModel('bench/Small', { dir: packagePath('assets/sample-model') });

    const starts = [];
    for (let count = 0; count < STARTS; count++) {
      const startedAt = performance.now();
      const bot = await sandbox.startBot();
      starts.push(Math.round(performance.now() - startedAt));
      await bot.stop();
    }

    const bot = await sandbox.startBot();
    const peak = async (): Promise<number> => 1024 * (await counterOf(bot.pid, 'status', 'VmHWM'));
    const idleBytes = await peak();
    // Every part waits, or the others would be through before the throttle is set.
    const upload = hub.fault({ kind: 'hold', path: '/upload/', times: Infinity });
    await queueJob(sandbox, sandbox.admin, 'bench/Large', '4');
    await Promise.race([upload.reached, sandbox.result(size.jobs + 1, 120_000)]);
    // Later jobs occupy the GPU and leave the CPU alone, as a real conversion mostly does.
    await exllama.behave({ faults: [{ kind: 'hold' }] });
    hub.settings.totalBytesPerSecond = UPLOAD_BYTES_PER_SECOND;
    upload.release();

    const [acknowledgedMs] = await Promise.all([
      paced(COMMANDS_PER_SECOND, (index) =>
        command(sandbox.discord, pick(members.slice(0, size.jobs / 5), index), index),
      ),
      paced(size.chatPerSecond, (index) => discord.chat(pick(members, index))),
    ]);
    if (!isUploading(sandbox)) throw new Error('The upload did not last through the measurement.');
    const peakBytes = await peak();
    const spread = [0.5, 0.9, 0.99, 1].map((share) => percentile(acknowledgedMs, share).toFixed(0)).join(', ');
    note(
      `${size.members} members: starts ${starts.join(', ')} ms; p50, p90, p99, max ${spread} ms; ${(idleBytes / 1e6).toFixed(0)} MB once started`,
    );
    return { startMs: percentile(starts, 0.5), acknowledgedMs, peakBytes };
  });
}

/** Gives the time to the acknowledgement. */
async function command(discord: LocalDiscord, member: Member, index: number): Promise<number> {
  const [name = '', by] = pick(MIX, index).split(' by ');
  const bpw = (2 + Math.floor(index / MIX.length) / 10).toFixed(1);
  const values = name === 'quant' ? { url: 'bench/Small', bpw } : { ...(by && { by }) };
  const { reply, acknowledgedMs } = await discord.command(member, name, values);
  if (reply.content.startsWith('❌')) throw new Error(`/${name} failed: ${textOf(reply)}`);
  return acknowledgedMs;
}

function isUploading({ hub }: Sandbox): boolean {
  return hub.requests.some(({ path, status }) => path.includes('/upload/') && status === 0);
}
