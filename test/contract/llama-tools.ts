import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { packagePath } from '../../src/support/package.js';
import { CACHE_DIR, LLAMA_CPP_DIR, LLAMA_PACKAGE_VERSION, unlessCurrent } from './environment.js';

const PLATFORM = `${process.platform}-${process.arch}`;
const LIBRARIES = packagePath(`node_modules/@node-llama-cpp/${PLATFORM}/bins/${PLATFORM}`);

/** Compiles one of llama.cpp's own tools against the libraries that we run, and returns its path. */
export async function llamaTool(name) {
  const dir = join(CACHE_DIR, 'tools', name);
  const tool = join(dir, `llama-${name}`);
  await unlessCurrent(dir, [LLAMA_PACKAGE_VERSION], async () => {
    mkdirSync(dir, { recursive: true });
    // A tool looks for its backends beside itself.
    const libraries = readdirSync(LIBRARIES).filter((file) => file.endsWith('.so'));
    for (const file of libraries) copyFileSync(join(LIBRARIES, file), join(dir, file));
    const linked = libraries.filter((file) => !file.includes('-cpu-')).map((file) => join(dir, file));
    const cwd = join(LLAMA_CPP_DIR, name === 'embedding' ? 'examples' : 'tools', name);
    const sources = readdirSync(cwd).filter((file) => /(?<!deprecation-warning)\.cpp$/.test(file));
    const includes = ['', 'include', 'ggml/include', 'common', 'vendor', 'vendor/hash', 'src'].map(
      (it) => `-I../../${it}`,
    );
    const flags = ['-std=c++17', '-pthread', `-Wl,-rpath,${dir}`, '-o', tool];
    await execa(
      'g++',
      [...sources, ...(name === 'mtmd' ? multimodalSources(cwd, dir) : []), '-I.', ...includes, ...linked, ...flags],
      { cwd },
    );
  });
  return tool;
}

/** Its sixty models compile several times faster as one file. */
function multimodalSources(cwd, dir) {
  const models = readdirSync(join(cwd, 'models')).filter((file) => file.endsWith('.cpp'));
  writeFileSync(join(dir, 'models.cpp'), models.map((file) => `#include "${join(cwd, 'models', file)}"\n`).join(''));
  const hashes = (...files) => files.map((file) => `../../vendor/hash/${file}`);
  return [
    join(dir, 'models.cpp'),
    ...hashes('hash.cpp', 'sha1/sha1.c'),
    '-x',
    'c',
    ...hashes('sha256/sha256.c', 'xxhash/xxhash.c'),
    '-x',
    'none',
  ];
}
