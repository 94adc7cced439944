// These install the committed HEAD, as a user would get it. Uncommitted changes are not seen.
import { cp, lstat, mkdir, mkdtemp, readFile, readdir, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { packagePath } from '../../src/support/package.js';
import { clientOf, startUi } from '../helpers/web.js';
import { SAMPLE, startWorld } from '../helpers/world.js';

const LEFTOVERS = ['dist/stale.js', 'scripts/python/__pycache__/stale.pyc', '.env'];
const QUIET = ['--prefer-offline', '--no-audit', '--no-fund'];

const root = await mkdtemp(join(tmpdir(), 'quantsmith-install-'));
const clone = join(root, 'clone');
afterAll(() => rm(root, { recursive: true, force: true }));

// `npm run` puts the checkout's tools on PATH, where they would hide one that the package lacks.
const PATH = process.env.PATH.split(':')
  .filter((dir) => !dir.includes('node_modules'))
  .join(':');
const npm = (cwd, ...args) => execa('npm', args, { cwd, env: { PATH } });

async function install(name, spec, ...flags) {
  const dir = join(root, name);
  await mkdir(dir);
  await npm(dir, 'install', '--prefix', dir, ...QUIET, ...flags, spec);
}

async function pack() {
  await symlink(packagePath('node_modules'), join(clone, 'node_modules'));
  await Promise.all(['dist', 'scripts/python/__pycache__'].map((dir) => mkdir(join(clone, dir))));
  await Promise.all(LEFTOVERS.map((path) => writeFile(join(clone, path), '')));
  const { stdout } = await npm(clone, 'pack', '--silent', '--pack-destination', root);
  return join(root, stdout.split('\n').at(-1));
}

async function changeTimes(dir) {
  const paths = ['.', ...(await readdir(dir, { recursive: true }))];
  return Object.fromEntries(await Promise.all(paths.map(async (it) => [it, (await lstat(join(dir, it))).ctimeMs])));
}

beforeAll(async () => {
  await execa('git', ['clone', '--quiet', packagePath('.'), clone]);
  await Promise.all([
    // Newer versions of npm hold back install scripts, so none may be needed.
    pack().then((tarball) => install('tarball', tarball, '--ignore-scripts')),
    install('git', `git+${pathToFileURL(clone)}`),
  ]);
});

test('every package that src/ imports is a dependency, and not one for development', async () => {
  const { dependencies } = JSON.parse(await readFile(join(clone, 'package.json'), 'utf8'));
  const files = (await readdir(join(clone, 'src'), { recursive: true })).filter((it) => it.endsWith('.ts'));
  const code = (await Promise.all(files.map((it) => readFile(join(clone, 'src', it), 'utf8')))).join('\n');
  const imported = [
    ...code.matchAll(/(?:^(?:import (?!type ).*|\}) from |\bimport\()'(?!\.|node:)((?:@[^/]+\/)?[^/']+)/gm),
  ];
  expect(imported.map(([, it]) => it)).toContain('discord.js');
  expect(imported.map(([, it]) => it).filter((it) => !(it in dependencies))).toEqual([]);
});

test('the files that a Docker image is given are enough to build', async () => {
  const dir = join(root, 'image');
  const listed = (await readFile(join(clone, '.dockerignore'), 'utf8')).match(/(?<=^!).*/gm);
  for (const path of listed.filter((it) => !it.includes('*')))
    await cp(join(clone, path), join(dir, path), { recursive: true });
  await symlink(packagePath('node_modules'), join(dir, 'node_modules'));
  await npm(dir, 'run', 'build');
  expect(await readdir(join(dir, 'dist/page'))).toContain('index.html');
});

describe.each(['tarball', 'git'])('installed from %s', (name) => {
  const installed = join(root, name, 'node_modules/quantsmith');

  async function startInstalled() {
    const before = await changeTimes(installed);
    const world = await startWorld();
    const options = { cwd: world.dir, env: world.sandbox.env, extendEnv: false };
    onTestFinished(async () => expect(await changeTimes(installed)).toEqual(before));
    return { ...world, run: (...args) => execa(join(root, name, 'node_modules/.bin/quantsmith'), args, options) };
  }

  test('it holds no leftovers, sources or tests', async () => {
    const paths = await readdir(installed, { recursive: true });
    expect(paths).toContain('.env.example');
    expect(paths.filter((path) => [...LEFTOVERS, 'src', 'test', 'scripts/sandbox'].includes(path))).toEqual([]);
  });

  test('quant makes and measures a GGUF from a folder', async () => {
    const { dir, run } = await startInstalled();
    await cp(SAMPLE, join(dir, 'model'), { recursive: true });
    const { stdout } = await run('quant', './model', '--format', 'gguf', '--bpw', '4', '--json');
    expect(JSON.parse(stdout)).toMatchObject({ ok: true, variants: [{ kl: expect.any(Number) }] });
    expect(await readdir(join(dir, 'quants'), { recursive: true })).toContainEqual(expect.stringMatching(/\.gguf$/));
  });

  test('ui serves the built page and its script', async () => {
    const world = await startInstalled();
    world.sandbox.program = join(installed, 'dist/cli/main.js');
    const get = clientOf((await startUi(world)).url);
    const [script] = /assets\/[\w-]+\.js/.exec((await get('GET /')).text);
    expect((await get(`GET /${script}`)).text).toContain('The queue is empty');
  });

  test('doctor finds the Python probe and the sample model', async () => {
    const { run } = await startInstalled();
    const { checks } = JSON.parse((await run('doctor', '--smoke', '--json')).stdout);
    expect(checks.filter(({ status }) => status === 'fail')).toEqual([]);
    expect(checks.slice(-2)).toMatchObject([
      { name: expect.stringMatching(/smoke/i), status: 'ok' },
      { name: 'Report', status: 'ok' },
    ]);
  });

  test('start publishes an EXL3 quant that the Python helper measured, and stops cleanly', async () => {
    const { run, quant, sandbox, manifest } = await startInstalled();
    const bot = run('start');
    onTestFinished(() => void bot.kill('SIGKILL'));
    const lines = createInterface(bot.stderr);
    await Promise.race([bot, new Promise((ready) => lines.on('line', (it) => it.includes('Ready as') && ready()))]);
    await quant({ bpw: '4', format: 'exl3' });
    const [, repo] = /(Sample-[\w.-]*\w)/.exec(textOf(await sandbox.result(1)));
    expect(JSON.stringify(manifest(repo))).toMatch(/"kl\w*":\d/);
    bot.kill('SIGTERM');
    expect((await bot).exitCode).toBe(0);
  });
});
