import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { execa } from 'execa';
import { inheritedEnvironment } from '../../process/environment.js';
import type { ProcessCommand } from '../../process/launch.js';
import type { ProcessLimits } from '../../process/supervise.js';
import { Failure } from '../../support/errors.js';
import { parseJson } from '../../support/text.js';
import { ErrorLines } from '../exllama/error-lines.js';
import { fitToShow } from '../exllama/failures.js';
import type { TaskContext } from '../task.js';
import { SAID_PREFIX, type Said, type Session, saidSchema } from './question.js';
import { StopStrings } from './stop-strings.js';

/**
 * Starts a process that loads a quant, and resolves once it has. Unlike an engine's, it is never adopted: it reads its
 * questions from a pipe, and so ends with the bot.
 */
export async function openSession(
  { command, args, env }: ProcessCommand,
  { workDir, signal: loading }: Pick<TaskContext, 'workDir' | 'signal'>,
  { stallMs }: ProcessLimits,
): Promise<Session> {
  const child = execa(command, args, {
    ...{ cwd: workDir, env: { ...inheritedEnvironment(command), TMPDIR: workDir, ...env }, extendEnv: false },
    ...{ buffer: false, reject: false, killSignal: 'SIGKILL' },
  });
  const errors = new ErrorLines();
  child.stderr.pipe(createWriteStream(join(workDir, 'chat.log')).on('error', () => undefined));
  createInterface({ input: child.stderr }).on('line', (line) => errors.read(line));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  let isOpen = true;
  const ended = child.finally(() => (isOpen = false));
  const stop = (): void => {
    isOpen = false;
    child.kill();
  };

  /** Throws for a failure that the process reports, and when it ends. */
  async function next(signal: AbortSignal): Promise<Said> {
    const timer = setTimeout(stop, stallMs);
    signal.addEventListener('abort', stop);
    try {
      if (signal.aborted) stop();
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        const said = line.value.startsWith(SAID_PREFIX) && parseJson(saidSchema, line.value.slice(SAID_PREFIX.length));
        if (said && 'failure' in said) throw new Failure(said.failure.code, said.failure.summary);
        if (said) return said;
      }
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', stop);
    }
    const { signal: killedBy, exitCode } = await ended;
    signal.throwIfAborted();
    const why = errors.errors.at(-1) ?? killedBy ?? `exit code ${String(exitCode)}`;
    throw new Failure('reply_failed', `The quant could not answer, as its process ended (${fitToShow(why)}).`, {
      next: killedBy ? 'retry' : 'give-up',
    });
  }

  const session: Session = {
    async answer(question, { signal, onText }) {
      const reply = new StopStrings(question.stop ?? [], onText);
      child.stdin.write(`${JSON.stringify(question)}\n`);
      for (;;) {
        const said = await next(signal);
        if ('text' in said) reply.add(said.text);
        if ('ending' in said) return { ...said.ending, text: reply.finish() };
      }
    },
    isOpen: () => isOpen,
    async close() {
      stop();
      await ended;
    },
  };
  await next(loading).catch(async (error: unknown) => {
    await session.close();
    throw error;
  });
  return session;
}
