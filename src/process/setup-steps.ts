import { type Options, execa } from 'execa';
import { Failure } from '../support/errors.js';
import { inheritedEnvironment } from './environment.js';

/** git, npm and pip run downloaded code, so they inherit only what they need for a mirror or a proxy. */
const NETWORK = /^(PIP_\w+|(https?|all|no)_proxy|SSL_CERT_(FILE|DIR)|REQUESTS_CA_BUNDLE|GIT_SSL_CAINFO|TMPDIR)$/i;

interface StepOptions {
  fix: string;
  env?: Record<string, string | undefined>;
}

/** Runs one step of the set-up, and shows its output on stderr. */
export async function runStep([command, ...args]: [string, ...string[]], { fix, env }: StepOptions): Promise<void> {
  console.error(`$ ${[command, ...args].join(' ').replace(/\/\/[^/\s]*@/g, '//')}`);
  const run = await execa(command, args, { ...options(env), stdout: 2, stderr: 2 });
  if (!run.failed) return;
  const ending = run.code === 'ENOENT' ? 'is not installed' : `failed (${run.signal ?? run.code ?? run.exitCode})`;
  throw new Failure('setup_failed', `${command} ${ending}. ${fix} The same command then continues from here.`);
}

/** Returns a command's stdout, or `undefined` if it fails. */
export async function outputOf(command: string, ...args: string[]): Promise<string | undefined> {
  const { failed, stdout } = await execa(command, args, options());
  return failed ? undefined : stdout;
}

function options(
  extra?: Record<string, string | undefined>,
): Pick<Options, 'env' | 'extendEnv' | 'reject'> & { stdin: 'ignore' } {
  const network = Object.fromEntries(Object.entries(process.env).filter(([name]) => NETWORK.test(name)));
  const env = { ...inheritedEnvironment(), ...network, GIT_TERMINAL_PROMPT: '0', ...extra };
  return { env, extendEnv: false, reject: false, stdin: 'ignore' };
}
