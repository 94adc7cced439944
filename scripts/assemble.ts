import { mkdir, readdir, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { execa } from 'execa';
import { unlessMissing } from '../src/support/files.js';
import { packagePath } from '../src/support/package.js';

const KERNELS = ['src/quantization/rounding/assembly/panel.ts', 'src/llama/assembly/softmax.ts'];

export async function assemble(): Promise<void> {
  await mkdir(packagePath('dist/wasm'), { recursive: true });
  await Promise.all(KERNELS.map((path) => compile(packagePath(path))));
}

/** Compiles a kernel to WebAssembly. That takes seconds, so it is skipped if the sources have not changed. */
async function compile(entry: string): Promise<void> {
  const [dir, output] = [dirname(entry), packagePath(`dist/wasm/${basename(entry, '.ts')}.wasm`)];
  const sources = await Promise.all((await readdir(dir)).map((name) => stat(join(dir, name))));
  const builtAtMs = (await unlessMissing(stat(output)))?.mtimeMs ?? 0;
  if (sources.every(({ mtimeMs }) => mtimeMs < builtAtMs)) return;

  // Warning 112 takes every export of a file for an export of the module.
  const flags = ['-O3', '--enable', 'simd', '--runtime', 'stub', '--noAssert', '--disableWarning=112'];
  // Importing the compiler would also bring in its global types, which take `undefined` out of what `at` returns.
  await execa('asc', [entry, '--outFile', output, ...flags], { preferLocal: true, localDir: dir, stdio: 'inherit' });
}
