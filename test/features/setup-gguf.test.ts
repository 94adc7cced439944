import { existsSync } from 'node:fs';
import { mkdir, readFile, readdir, readlink, rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { Quantsmith } from '../../scripts/sandbox/bot.js';
import { PACKAGES, TORCH } from '../../src/formats/gguf/setup/packages.js';
import { RELEASE_FILE, bundledRelease } from '../../src/llama/release.js';
import { diagnoseCheckout } from '../../src/formats/gguf/upstream/checkout.js';
import { readEnvironment } from '../../src/support/environment.js';
import { packagePath } from '../../src/support/package.js';
import { scratchDir } from '../helpers/scratch.js';

/** These two note their calls and download nothing. A file in the machine's folder makes a step fail. */
const pythonIn = (dir) => `#!/bin/sh
case "$*" in
  --version) echo "Python 3.12.1"; exit ;;
  *--help) [ -e "$(dirname "$0")/broken" ] && echo "No module named torch" >&2 && exit 1; exit 0 ;;
  *sysconfig*) dirname "$0"; exit ;;
  "-m venv "*) [ -e "${dir}/no-venv" ] && exit 1; mkdir -p "$3/bin" && cp "$0" "$3/bin/python"; step=venv ;;
  *torch==*) [ -e "${dir}/no-pypi" ] && exit 1; mkdir -p "$(dirname "$0")/torch/lib"; step=torch ;;
  *) step=packages ;;
esac
echo "$step$HF_TOKEN$npm_config_registry" >> "${dir}/calls"
`;
const NPM = `#!/bin/sh
[ -e no-npm ] && exit 1
for destination; do :; done
tar -czf "$destination/$(echo "$2" | tr @ -).tgz" package
echo "npm $2 $npm_config_registry$HF_TOKEN" >> calls
`;
/** Only there is torch a step of its own. */
const IS_LEAN = process.platform === 'linux' && process.arch === 'x64';
const INSTALL = IS_LEAN ? ['venv', 'packages', 'torch'] : ['venv', 'torch'];
const FETCH = `npm node-llama-cpp@${bundledRelease()} mirror`;

async function startMachine() {
  const dir = scratchDir();
  for (const path of ['bin', 'package/llama', 'source/conversion']) await mkdir(join(dir, path), { recursive: true });
  await writeFile(join(dir, 'source/conversion/__init__.py'), 'TEXT_MODEL_MAP = {\n"GemmaForCausalLM": "gemma",\n}');
  const git = execa({ cwd: join(dir, 'source') });
  await git`git init`;
  await git`git add .`;
  await git`git -c user.name=Test -c user.email=test@example.com commit -m Release`;
  await git`git bundle create ../package/llama/gitRelease.bundle HEAD`;
  await writeFile(join(dir, 'bin/python3'), pythonIn(dir), { mode: 0o755 });
  await writeFile(join(dir, 'bin/npm'), NPM, { mode: 0o755 });

  const setup = async (flags = [], PATH = `${join(dir, 'bin')}:${process.env.PATH}`) => {
    await writeFile(join(dir, 'calls'), '');
    const env = { PATH, HOME: dir, HF_TOKEN: 'hf_secret', npm_config_registry: 'mirror' };
    const { code, stdout } = await new Quantsmith(['setup', 'gguf', '--json', ...flags], { cwd: dir, env }).exited;
    return {
      code,
      ...JSON.parse(stdout),
      calls: (await readFile(join(dir, 'calls'), 'utf8')).split('\n').slice(0, -1),
    };
  };
  const checkout = { dir: join(dir, 'engines/gguf/llama.cpp'), python: join(dir, 'engines/gguf/venv/bin/python') };
  return { dir, checkout, setup };
}

test("setup continues after each failure, keeps EXL3's Python, and then has nothing to do", async () => {
  const { dir, checkout, setup } = await startMachine();
  await writeFile(join(dir, '.env'), 'PYTHON_BIN=/exl3/python\n');
  for (const fault of ['no-npm', 'no-venv', 'no-pypi']) await writeFile(join(dir, fault), '');
  for (const [fault, advice, calls] of [
    ['no-npm', 'reach its registry', []],
    ['no-venv', 'python3-venv', [FETCH]],
    ['no-pypi', 'Check the network', INSTALL.slice(0, -1)],
  ]) {
    const error = { code: 'setup_failed', message: expect.stringContaining(advice) };
    expect(await setup()).toMatchObject({ code: 1, error, calls });
    await rm(join(dir, fault));
  }
  expect(await readFile(join(dir, '.env'), 'utf8')).toBe('PYTHON_BIN=/exl3/python\n');

  const settings = { LLAMA_CPP_DIR: checkout.dir, LLAMA_CPP_PYTHON: checkout.python };
  expect(await setup()).toMatchObject({ code: 0, settings, calls: IS_LEAN ? ['torch'] : INSTALL });
  expect(await readEnvironment(join(dir, '.env'), {})).toEqual({ PYTHON_BIN: '/exl3/python', ...settings });
  expect(await readdir(join(dir, 'engines/gguf'))).not.toContain('llama.cpp.unfinished');
  if (IS_LEAN)
    expect(await readlink(join(checkout.python, '../torch/lib/libcudnn.so.9'))).toBe('libtorch_global_deps.so');
  expect(await setup()).toMatchObject({ code: 0, settings, calls: [] });
});

test("setup cures what doctor reports: no converter, another release's, and a Python that broke", async () => {
  const { checkout, setup } = await startMachine();
  const advised = (status) => ({ status, fix: expect.stringContaining('quantsmith setup gguf') });
  expect(await diagnoseCheckout(checkout)).toMatchObject(advised('fail'));
  await setup();

  await writeFile(join(checkout.dir, RELEASE_FILE), '3.0.0');
  expect(await diagnoseCheckout(checkout)).toMatchObject(advised('warn'));
  expect(await setup()).toMatchObject({ code: 0, calls: [FETCH] });

  await writeFile(join(checkout.python, '../broken'), '');
  expect(await diagnoseCheckout(checkout)).toMatchObject({
    ...advised('fail'),
    detail: expect.stringContaining('torch'),
  });
  expect(await setup()).toMatchObject({ code: 0, calls: INSTALL });
  expect(await diagnoseCheckout(checkout)).toMatchObject({ status: 'ok' });

  await writeFile(join(checkout.dir, RELEASE_FILE), '3.0.0');
  await writeFile(join(checkout.dir, 'conversion/__init__.py'), '# Mine');
  expect(await setup()).toMatchObject({ code: 2, error: { code: 'folder_in_use' }, calls: [] });
});

test('setup leaves alone what it did not make, and names a missing git or a flag that it does not take', async () => {
  const { dir, setup } = await startMachine();
  for (const name of ['llama.cpp', 'venv']) {
    await mkdir(join(dir, `my-${name}`, name), { recursive: true });
    expect(await setup(['--dir', `my-${name}`])).toMatchObject({ code: 2, error: { code: 'folder_in_use' } });
  }
  await symlink(process.execPath, join(dir, 'bin/node'));
  expect((await setup([], join(dir, 'bin'))).error.message).toContain('git is not installed');
  expect(await setup(['--torch-index', 'file:///wheels'])).toMatchObject({ code: 2, error: { code: 'bad_usage' } });
  expect(existsSync(join(dir, '.env'))).toBe(false);
});

test('setup installs the versions that the contract tests run the converter with', async () => {
  const tested = (await readFile(packagePath('test/contract/requirements.txt'), 'utf8')).split('\n');
  expect(tested).toEqual(expect.arrayContaining([...PACKAGES, TORCH]));
});

test.runIf(IS_LEAN)(
  'a GPU build that was asked for and cannot run says what to install, and none switches it off',
  async () => {
    const { dir, setup } = await startMachine();
    expect(await setup(['--gpu', 'cuda'])).toMatchObject({
      code: 1,
      error: { message: expect.stringContaining('cuBLAS') },
    });
    await writeFile(join(dir, '.env'), 'LLAMA_CPP_GPU_LIBRARY=/old/libggml-cuda.so\n');
    expect(await setup(['--gpu', 'none'])).toMatchObject({ code: 0, calls: [] });
    expect((await readEnvironment(join(dir, '.env'), {})).LLAMA_CPP_GPU_LIBRARY).toBeFalsy();
  },
);
