import { copyFileSync, mkdirSync, readdirSync } from 'node:fs';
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
    const sources = readdirSync(join(LLAMA_CPP_DIR, 'tools', name)).filter((file) => file.endsWith('.cpp'));
    const includes = ['include', 'ggml/include', 'common', 'vendor', 'src'].map((it) => `-I../../${it}`);
    const flags = ['-std=c++17', '-pthread', `-Wl,-rpath,${dir}`, '-o', tool];
    await execa('g++', [...sources, ...includes, ...linked, ...flags], { cwd: join(LLAMA_CPP_DIR, 'tools', name) });
  });
  return tool;
}
