import { availableParallelism } from 'node:os';
import { delimiter, dirname, isAbsolute } from 'node:path';
import { execa, type Result } from 'execa';
import { usableCpus } from '../support/cpu-quota.js';

const ALLOWED = [
  /^(PATH|HOME|USER|LOGNAME|LANG|LC_[A-Z]+|TZ|XDG_CACHE_HOME)$/,
  /^(LD_LIBRARY_PATH|DYLD_LIBRARY_PATH|VIRTUAL_ENV|CONDA_PREFIX|PYENV_ROOT|PYENV_VERSION)$/,
  /^((CUDA|GGML_VK)_VISIBLE_DEVICES|VK_(ICD_FILENAMES|DRIVER_FILES)|PYTORCH_(CUDA_)?ALLOC_CONF|(OMP|MKL)_NUM_THREADS)$/,
  // These are needed to build a CUDA extension on first use.
  /^(CUDA_HOME|CUDA_PATH|CUDAHOSTCXX|CC|CXX|CPATH|LIBRARY_PATH|MAX_JOBS)$/,
  /^(TORCH_CUDA_ARCH_LIST|TORCH_EXTENSIONS_DIR|TRITON_CACHE_DIR)$/,
];

/** The variables that a child process inherits. An allow-list keeps out tokens, whatever their names. */
export function inheritedEnvironment(command = ''): Record<string, string | undefined> {
  const allowed = Object.entries(process.env).filter(([name]) => ALLOWED.some((it) => it.test(name)));
  // A virtual environment's Python must find the tools that were installed beside it, such as ninja.
  const path = isAbsolute(command) && { PATH: [process.env.PATH, dirname(command)].filter(Boolean).join(delimiter) };
  // torch counts the host's cores, whatever the quota.
  const threads = usableCpus() < availableParallelism() && { OMP_NUM_THREADS: String(usableCpus()) };
  return { ...threads, ...Object.fromEntries(allowed), ...path };
}

/** Runs a short command without our secrets. A failure is reported in the result, not thrown. */
export function runTool(
  command: string,
  args: string[],
  timeout: number,
  added: Record<string, string> = {},
): Promise<Result<{ reject: false }>> {
  const env = { ...inheritedEnvironment(command), ...added };
  const options = { env, extendEnv: false, stdin: 'ignore', reject: false, timeout } as const;
  return execa<typeof options>(command, args, options);
}
