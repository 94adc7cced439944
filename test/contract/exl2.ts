import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { SUPPORTED } from '../../src/formats/exl2/version.js';
import { CACHE_DIR, PYTHON, unlessCurrent } from './environment.js';

/** A folder that serves as `EXLLAMAV2_DIR`: the PyPI package, uncompiled. */
export async function realExllamaV2(): Promise<string> {
  const dir = join(CACHE_DIR, `exllamav2-${SUPPORTED.version}`);
  await unlessCurrent(dir, [SUPPORTED.version], async () => {
    rmSync(dir, { recursive: true, force: true });
    const run = execa({ env: { EXLLAMA_NOCOMPILE: '1' } });
    await run`${PYTHON} -m pip install --quiet --no-deps --no-compile --target ${dir} exllamav2==${SUPPORTED.version}`;
  });
  return dir;
}
