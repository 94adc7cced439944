import { mkdir, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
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
  const { main } = await import('assemblyscript/asc');
  // Warning 112 takes every export of a file for an export of the module.
  const flags = ['-O3', '--enable', 'simd', '--runtime', 'stub', '--noAssert', '--disableWarning=112'];
  const { error } = await main([join(SOURCE, 'panel.ts'), '--outFile', OUTPUT, ...flags], { stderr: process.stderr });
  if (error) throw error;
}
