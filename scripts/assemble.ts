import { mkdir, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { unlessMissing } from '../src/support/files.js';
import { packagePath } from '../src/support/package.js';

const SOURCE = packagePath('src/quantization/rounding/assembly');
const OUTPUT = packagePath('dist/quantization/rounding.wasm');

/** Compiles the rounding kernel to WebAssembly. That takes seconds, so it is skipped if the sources have not changed. */
export async function assemble(): Promise<void> {
  const sources = await Promise.all((await readdir(SOURCE)).map((name) => stat(join(SOURCE, name))));
  const builtAtMs = (await unlessMissing(stat(OUTPUT)))?.mtimeMs ?? 0;
  if (sources.every(({ mtimeMs }) => mtimeMs < builtAtMs)) return;
  await mkdir(packagePath('dist/quantization'), { recursive: true });
  // Warning 112 takes every export of a file for an export of the module.
  const flags = ['-O3', '--enable', 'simd', '--runtime', 'stub', '--noAssert', '--disableWarning=112'];
  // Importing the compiler would also bring in its global types, which take `undefined` out of what `at` returns.
  await execa('asc', [join(SOURCE, 'panel.ts'), '--outFile', OUTPUT, ...flags], {
    preferLocal: true,
    localDir: SOURCE,
    stdio: 'inherit',
  });
}
