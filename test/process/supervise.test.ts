import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { mkdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test, vi } from 'vitest';
import { canAdopt, stopSupervised, supervise } from '../../src/process/supervise.js';
import { Interruption } from '../../src/support/errors.js';
import { scratchDir } from '../helpers/scratch.js';
import { isAlive } from '../helpers/processes.js';

const LIMITS = { timeoutMs: 50_000, stallMs: 50_000, killGraceMs: 100 };
/** Prints its pid, waits for the file `go`, and leaves a mark of each run. */
const WAITER = 'echo run >>runs; echo $$; until [ -e go ]; do sleep 0.02; done; echo end; exit 7';
const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 10 });

function folder() {
  const dir = scratchDir();
  onTestFinished(() => stopSupervised(dir, 0));
  return dir;
}

function start(workDir, script, { limits = {}, ...options } = {}) {
  const controller = new AbortController();
  const lines = [];
  const done = supervise({
    name: 'tool',
    command: 'sh',
    args: ['-c', script],
    workDir,
    signal: controller.signal,
    limits: { ...LIMITS, ...limits },
    onLine: (line) => lines.push(line),
    ...options,
  });
  const pids = () => until(() => lines[0]?.split(' ').map(Number));
  /** Gives the pids on the first line. */
  async function interrupt(kind) {
    const found = await pids();
    controller.abort(new Interruption(kind));
    await expect(done).rejects.toBe(controller.signal.reason);
    return found;
  }
  return { done, lines, pids, interrupt };
}

const leaderOf = (dir) => JSON.parse(readFileSync(join(dir, 'tool.process.json'), 'utf8')).pid;

test('both streams arrive as clean lines and stay in the log', async () => {
  const dir = folder();
  const { done, lines } = start(dir, String.raw`printf '\033[31mré\033[0md\r\n'; echo two >&2; printf last; exit 3`);
  expect(await done).toEqual({ exitCode: 3, signal: null, logPath: join(dir, 'tool.log') });
  expect(lines).toEqual(['réd', 'two', 'last']);
  expect(await readFile(join(dir, 'tool.log'), 'utf8')).toContain('two\nlast');
});

test('death by a signal is reported as that signal', async () => {
  expect(await start(folder(), 'kill -9 $$').done).toMatchObject({ exitCode: null, signal: 'SIGKILL' });
});

test('arguments stay text', async () => {
  const args = ['%s\n', 'a b', '$(echo no)', '"; *'];
  const { done, lines } = start(folder(), '', { command: 'printf', args });
  await done;
  expect(lines).toEqual(args.slice(1));
});

test('the process sees no token, and keeps temporary files in its work folder', async () => {
  vi.stubEnv('HF_TOKEN', 'secret').stubEnv('SOME_NEW_SETTING', 'secret');
  onTestFinished(() => void vi.unstubAllEnvs());
  const dir = folder();
  const { done, lines } = start(dir, 'env', { env: { ASKED_FOR: 'yes' } });
  await done;
  expect(lines).toEqual(expect.arrayContaining(['ASKED_FOR=yes', `TMPDIR=${join(dir, 'tmp')}`]));
  expect(lines.join()).not.toContain('secret');
});

test.each(['cancel', 'shutdown'])('%s stops the whole group, even if it ignores SIGTERM', async (kind) => {
  const dir = folder();
  const pids = await start(dir, 'trap "" TERM; sleep 60 & echo $$ $!; wait').interrupt(kind);
  expect(pids.map(isAlive)).toEqual([false, false]);
  expect(await canAdopt(dir, 'tool')).toBe(false);
});

test('a process gets its grace time to tidy up', async () => {
  const dir = folder();
  const script = 'trap "sleep 0.1; touch tidy; exit" TERM; echo $$; while :; do sleep 0.02; done';
  await start(dir, script, { limits: { killGraceMs: 30_000 } }).interrupt('shutdown');
  expect(existsSync(join(dir, 'tidy'))).toBe(true);
});

test('children that outlive the process are stopped', async () => {
  const { done, lines } = start(folder(), 'sleep 60 & echo $!');
  await done;
  expect(isAlive(Number(lines[0]))).toBe(false);
});

test.each([
  ['timed_out', 'give-up', { timeoutMs: 200 }, 'while :; do echo busy; sleep 0.02; done'],
  ['stalled', 'retry', { stallMs: 200 }, 'sleep 60'],
])('a process is stopped as %s', async (code, next, limits, script) => {
  const dir = folder();
  const [pid] = await start(dir, `echo $$; ${script}`).interrupt('detach');
  await expect(start(dir, script, { limits }).done).rejects.toMatchObject({ code, next });
  expect(isAlive(pid)).toBe(false);
});

test('a process outlives a kill -9 of its supervisor, and is adopted with its lines', async () => {
  const dir = folder();
  const options = { name: 'tool', command: 'sh', args: ['-c', WAITER], workDir: dir, limits: LIMITS };
  const program = `
    import { supervise } from './src/process/supervise.ts';
    await supervise({ ...${JSON.stringify(options)}, signal: new AbortController().signal, onLine() {} });`;
  const bot = execa(process.execPath, ['--import=tsx', '--input-type=module', '-e', program], { reject: false });
  await until(() => existsSync(join(dir, 'runs')));
  bot.kill('SIGKILL');
  await bot;

  const { done, lines, pids } = start(dir, WAITER);
  const [pid] = await pids();
  await writeFile(join(dir, 'go'), '');
  expect((await done).exitCode).toBe(7);
  expect(lines).toEqual([String(pid), 'end']);
  expect(await readFile(join(dir, 'runs'), 'utf8')).toBe('run\n');
});

test('a process that finished unwatched is not run again, and its outcome is handed out once', async () => {
  const dir = folder();
  await start(dir, WAITER).interrupt('detach');
  await writeFile(join(dir, 'go'), '');
  await until(() => !isAlive(leaderOf(dir)));

  expect(await canAdopt(dir, 'tool')).toBe(true);
  expect((await start(dir, 'exit 1').done).exitCode).toBe(7);
  const next = start(dir, 'echo new');
  await next.done;
  expect(next.lines).toEqual(['new']);
});

test('a process that lost its leader is stopped before another starts', async () => {
  const dir = folder();
  const [pid] = await start(dir, WAITER).interrupt('detach');
  process.kill(leaderOf(dir), 'SIGKILL');
  await until(() => !isAlive(leaderOf(dir)));

  expect((await start(dir, 'exit 0').done).exitCode).toBe(0);
  expect(isAlive(pid)).toBe(false);
});

test('a reused pid is neither adopted nor signalled', async () => {
  const dir = folder();
  const stranger = execa('sleep', ['60'], { detached: true, reject: false });
  onTestFinished(() => void stranger.kill());
  const record = { pid: stranger.pid, marker: randomUUID(), startedAt: Date.now() };
  await writeFile(join(dir, 'tool.process.json'), JSON.stringify(record));

  expect(await canAdopt(dir, 'tool')).toBe(false);
  expect((await start(dir, 'exit 5').done).exitCode).toBe(5);
  expect(isAlive(stranger.pid)).toBe(true);
});

test('a process that cannot be recorded never runs', async () => {
  const dir = folder();
  // A link into a folder that does not exist makes the record's write fail.
  await symlink(join(dir, 'missing/file'), join(dir, 'tool.process.json.tmp'));
  await expect(start(dir, WAITER).done).rejects.toMatchObject({ code: 'ENOENT' });
  await start(dir, 'exit 0').done;
  expect(existsSync(join(dir, 'runs'))).toBe(false);
});

test('discarding a folder stops what is recorded anywhere below it', async () => {
  const dir = join(folder(), 'job/variant');
  await mkdir(dir, { recursive: true });
  const [pid] = await start(dir, WAITER).interrupt('detach');
  await stopSupervised(dirname(dirname(dir)), 100);
  expect(isAlive(pid)).toBe(false);
});
