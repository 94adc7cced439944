import { existsSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Quantsmith } from '../../scripts/sandbox/bot.js';
import { readEnvironment } from '../../src/support/environment.js';
import { scratchDir } from '../helpers/scratch.js';
import { makeUpstream } from '../helpers/upstream.js';

/** Notes its calls and installs nothing. The contract tests run the real venv and pip. */
const PYTHON = `#!/bin/sh
case "$*" in
  --version) echo "Python 3.12.1"; exit ;;
  "-m venv "*) mkdir -p "$3/bin" && cp "$0" "$3/bin/python" ;;
  *.whl) [ -e "$HOME/no-wheel" ] && exit 1 ;;
  *--no-build-isolation*) [ -e "$HOME/no-compiler" ] && exit 1 ;;
esac
echo "$*$HF_TOKEN" >> "$HOME/calls"
`;
const EXTRAS = '-m pip install transformers jinja2 datasets';

async function startMachine() {
  const dir = scratchDir();
  const { repo } = await makeUpstream(join(dir, 'upstream'));
  await writeFile(join(dir, 'python'), PYTHON, { mode: 0o755 });
  const env = { PATH: process.env.PATH, HOME: dir, CUDA_HOME: join(dir, 'cuda'), HF_TOKEN: 'hf_secret' };
  const setup = async (...flags) => {
    await writeFile(join(dir, 'calls'), '');
    const args = ['setup', 'exl3', '--json', '--repo', 'upstream/exllamav3', '--python', './python', ...flags];
    const { code, stdout } = await new Quantsmith(args, { cwd: dir, env }).exited;
    return {
      code,
      ...JSON.parse(stdout),
      calls: (await readFile(join(dir, 'calls'), 'utf8')).split('\n').slice(0, -1),
    };
  };
  return { dir, repo, setup };
}

test('setup installs the pinned release, continues after a failure, and then has nothing to do', async () => {
  const { dir, repo, setup } = await startMachine();
  const [checkout, venv] = ['exllamav3', 'venv'].map((name) => join(dir, 'engines/exl3', name));
  await writeFile(join(dir, '.env'), 'GUILD_ID=not-yet');
  await writeFile(join(dir, 'no-compiler'), '');
  const failed = await setup('--torch-index', 'file:///wheels');
  expect(failed).toMatchObject({ code: 1, error: { message: expect.stringContaining('CUDA toolkit') } });
  expect(await readFile(join(dir, '.env'), 'utf8')).toBe('GUILD_ID=not-yet');

  await Promise.all([rm(join(dir, 'no-compiler')), rm(repo, { recursive: true })]);
  expect((await setup()).calls).toEqual([
    `-m venv ${venv}`,
    '-m pip install torch>=2.6 --index-url file:///wheels',
    '-m pip install --upgrade setuptools wheel ninja',
    `-m pip install --no-build-isolation ${checkout}`,
    EXTRAS,
  ]);
  expect(existsSync(join(checkout, 'convert.py'))).toBe(true);
  const settings = { EXLLAMAV3_DIR: checkout, PYTHON_BIN: join(venv, 'bin/python') };
  expect(await readEnvironment(join(dir, '.env'), {})).toEqual({ GUILD_ID: 'not-yet', ...settings });
  expect(await setup()).toMatchObject({ code: 0, settings, calls: [] });

  await writeFile(join(venv, 'old-torch'), '');
  expect((await setup('--torch-index', 'file:///other')).calls).toHaveLength(5);
  expect(existsSync(join(venv, 'old-torch'))).toBe(false);
});

test.runIf(process.platform === 'linux' && process.arch === 'x64')(
  "setup takes upstream's wheel, and compiles for the machine's toolkit where that cannot be had",
  async () => {
    const { dir, setup } = await startMachine();
    const installs = async (...flags) => (await setup(...flags)).calls.filter((it) => !it.includes('-m venv'));
    const wheel = /install https:.*\/v1\.6\.5\/exllamav3-1\.6\.5%2Bcu128\.torch2\.10\.0-cp312-cp312-linux_x86_64\.whl$/;
    expect(await installs()).toEqual(['-m pip install torch==2.10.0', expect.stringMatching(wheel), EXTRAS]);

    await writeFile(join(dir, 'no-wheel'), '');
    expect((await setup('--dir', 'second')).error.message).toContain('--wheels');
    await mkdir(join(dir, 'cuda/bin'), { recursive: true });
    await writeFile(join(dir, 'cuda/bin/nvcc'), '#!/bin/sh\necho "Cuda compilation tools, release 13.0, V13.0.88"', {
      mode: 0o755,
    });
    expect((await installs('--dir', 'second')).slice(1, 4)).toEqual([
      '-m pip install torch==2.13.0',
      expect.stringContaining('ninja'),
      expect.stringContaining('--no-build-isolation'),
    ]);
  },
);

test('setup leaves alone what it did not make, and names a Python or a repository that is not there', async () => {
  const { dir, setup } = await startMachine();
  await mkdir(join(dir, 'mine/venv'), { recursive: true });
  expect(await setup('--dir', 'mine')).toMatchObject({ code: 2, error: { code: 'folder_in_use' }, calls: [] });
  expect(await setup('--python', './absent')).toMatchObject({ code: 2, error: { code: 'unsuitable_python' } });
  expect((await setup('--repo', join(dir, 'absent'))).error.message).toContain('has the tag v1.6.5');
  expect(existsSync(join(dir, '.env'))).toBe(false);
});
