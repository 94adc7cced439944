import { randomUUID } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { inheritedEnvironment } from './environment.js';
import { MARKER_VARIABLE } from './group.js';
import { type Exit, type SupervisedProcess, type ProcessFiles, fromShellStatus } from './process-files.js';

export interface ProcessCommand {
  /** An absolute path or a name on `PATH`. The command runs in the work folder. */
  command: string;
  args: readonly string[];
  /** These are added to `inheritedEnvironment`. */
  env?: Record<string, string>;
}

/**
 * The group's leader, which records the exit status even if the bot is gone. It waits for a line that the bot sends
 * once the process record is on disk: if the bot dies sooner, the pipe closes and nothing runs. The command comes as
 * positional parameters, so the shell interprets none of it.
 */
const LEADER_SCRIPT = `
log_path=$1 exit_path=$2
shift 2
read -r _ || exit 1
exec </dev/null >>"$log_path" 2>&1
(exec "$@")
status=$?
echo "$status" >"$exit_path"
exit "$status"
`;

/** Starts a command in its own process group. It talks to the bot only through files. */
export async function launch({ command, args, env }: ProcessCommand, files: ProcessFiles): Promise<SupervisedProcess> {
  const tempDir = join(files.dir, 'tmp');
  await mkdir(tempDir, { recursive: true });
  await writeFile(files.logPath, '');

  const marker = randomUUID();
  const leader = execa(
    '/bin/sh',
    ['-c', LEADER_SCRIPT, 'quantsmith', files.logPath, files.exitPath, command, ...args],
    {
      cwd: files.dir,
      env: {
        ...inheritedEnvironment(command),
        TMPDIR: tempDir,
        TMP: tempDir,
        TEMP: tempDir,
        ...env,
        [MARKER_VARIABLE]: marker,
      },
      extendEnv: false,
      detached: true,
      reject: false,
      stdout: 'ignore',
      stderr: 'ignore',
    },
  );
  if (leader.pid === undefined) throw new Error(`Cannot start ${command}`, { cause: await leader });
  leader.unref();

  let exit: Exit | undefined;
  const ended = new AbortController();
  void leader.then(({ exitCode, signal }) => {
    exit = exitCode === undefined ? { exitCode: null, signal: signal ?? null } : fromShellStatus(exitCode);
    ended.abort();
  });

  const startedAt = Date.now();
  try {
    await files.writeRecord({ pid: leader.pid, marker, startedAt });
    leader.stdin.write('\n');
  } finally {
    leader.stdin.end();
  }
  return { startedAt, exit: () => Promise.resolve(exit), ended: ended.signal };
}
