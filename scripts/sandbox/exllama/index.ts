import { randomUUID } from 'node:crypto';
import { cp, readFile, rm, writeFile } from 'node:fs/promises';
import { delimiter, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { z } from 'zod';
import { unlessMissing, writeDurably } from '../../../src/support/files.js';
import { addEnvironment } from './environment.js';

const SCRIPTS = ['measure', 'optimize', 'trace', 'sensitivity', 'allocate'] as const;

export interface Fault {
  kind:
    // At a module. `hold` waits there for `release()`, and `hang` for good.
    | 'oom'
    | 'nan'
    | 'disk-full'
    | 'killed'
    | 'segfault'
    | 'exit-zero'
    | 'warnings'
    | 'hold'
    | 'hang'
    // For a whole run.
    | 'wrong-bits'
    | 'truncated-output'
    | 'ignore-sigterm'
    | 'fork'
    // For the scripts that optimize a bitrate, and those of self-calibration.
    | `${(typeof SCRIPTS)[number]}-${'hold' | 'rejected'}`
    // For a rehearsal.
    | `rehearsal-${'hold' | 'rejected' | 'crash'}`
    // For a measurement. `ruined` gives a huge KL.
    | 'ruined'
    | 'non-finite'
    | 'measure-crash'
    // For a reply. `reply-hold` waits after the first word.
    | `reply-${'hold' | 'crash'}`;
  /** Only at this bitrate. */
  bits?: number;
  /** 0 is the embedding and 1 the first layer; past the end means the head. By default 2. */
  atModule?: number;
  /** By default, in every run. */
  times?: number;
}

interface Behaviour {
  moduleMs?: number;
  /** Otherwise every two minutes, as upstream. */
  checkpointEveryModule?: boolean;
  /** Another program holds half of each GPU's memory. */
  gpuShared?: boolean;
  faults?: Fault[];
}

const runSchema = z.object({
  pid: z.int(),
  script: z.enum(['convert', ...SCRIPTS]).default('convert'),
  args: z.array(z.string()),
  env: z.record(z.string(), z.string()),
  resumedAt: z.int().nullable(),
  finished: z.boolean().default(false),
  holding: z.boolean().default(false),
  /** With the `fork` fault. */
  childPid: z.int().optional(),
});
type ConverterRun = z.infer<typeof runSchema>;

const rehearsalSchema = z.object({ files: z.array(z.string()), gpus: z.string().nullable() });

export interface Exllama {
  env: { EXLLAMAV3_DIR: string; PYTHON_BIN: string; PATH: string };
  /** Replaces the orders, for the runs that start from now on. */
  behave(behaviour: Behaviour): Promise<void>;
  /** Lets every `hold` pass, until `behave` orders another. */
  release(): Promise<void>;
  runs(): Promise<ConverterRun[]>;
  /** What each rehearsal was given so far. */
  rehearsals(): Promise<z.infer<typeof rehearsalSchema>[]>;
  /** Waits until the latest run is at its `hold`. */
  held(): Promise<ConverterRun>;
}

/** Makes a private copy of the stand-in ExLlamaV3 checkout, with a stand-in `nvidia-smi`. */
export async function installExllama(dir: string, { version = '1.6.5', gpus = 1 } = {}): Promise<Exllama> {
  const root = resolve(dir, 'exllamav3');
  await cp(fileURLToPath(new URL('checkout', import.meta.url)), root, {
    recursive: true,
    filter: (path) => !path.endsWith('__pycache__'),
  });
  await addEnvironment(root);
  await setVersion(root, version);
  await setGpus(root, gpus, false);
  // The interpreter itself, since a version manager's shim takes longer to start than the whole run.
  const { stdout: python } = await execa('python3', ['-Sc', 'import sys; print(sys.executable)']);

  return {
    env: { EXLLAMAV3_DIR: root, PYTHON_BIN: python, PATH: [join(root, 'bin'), process.env.PATH].join(delimiter) },
    async behave({ faults = [], gpuShared = false, ...rest }) {
      if (faults.some(({ kind }) => kind.endsWith('hold'))) await rm(join(root, 'released'), { force: true });
      await setGpus(root, gpus, gpuShared);
      const orders = { ...rest, faults: faults.map((fault) => ({ ...fault, id: randomUUID() })) };
      await writeDurably(join(root, 'orders.json'), JSON.stringify(orders));
    },
    release: () => writeFile(join(root, 'released'), ''),
    runs: () => readRuns(root),
    async rehearsals() {
      const lines = (await unlessMissing(readFile(join(root, 'rehearsals.jsonl'), 'utf8')))?.split('\n') ?? [];
      return lines.slice(0, -1).map((line) => rehearsalSchema.parse(JSON.parse(line)));
    },
    async held() {
      const deadline = AbortSignal.timeout(45_000);
      for (;;) {
        const run = (await readRuns(root)).at(-1);
        if (run?.holding) return run;
        if (deadline.aborted) throw new Error('No run of the stand-in converter reached a hold.');
        await sleep(10);
      }
    },
  };
}

async function setVersion(root: string, version: string): Promise<void> {
  await writeFile(join(root, 'exllamav3/version.py'), `__version__ = "${version}"\n`);
  if (version.localeCompare('1.5', 'en', { numeric: true }) >= 0) return;
  const flags = join(root, 'exllamav3/conversion/convert_model.py');
  await writeFile(flags, (await readFile(flags, 'utf8')).replace(/^.*# newer than 1\.4\n/gm, ''));
}

function setGpus(root: string, count: number, shared: boolean): Promise<void> {
  const row = (index: number): string => `${index}, Stand-in GPU, 24576, ${shared ? 12288 : 24200}, 580.65.06\n`;
  return writeDurably(join(root, 'bin/gpus.csv'), Array.from({ length: count }, (_, index) => row(index)).join(''));
}

/** Each line of the journal adds facts to one run. */
async function readRuns(root: string): Promise<ConverterRun[]> {
  const journal = (await unlessMissing(readFile(join(root, 'journal.jsonl'), 'utf8'))) ?? '';
  const runs = new Map<string, object>();
  for (const line of journal.split('\n').slice(0, -1)) {
    const facts = z.looseObject({ run: z.string() }).parse(JSON.parse(line));
    runs.set(facts.run, { ...runs.get(facts.run), ...facts });
  }
  return [...runs.values()].filter((run) => 'pid' in run).map((run) => runSchema.parse(run));
}
