import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { bundle } from '../../../scripts/bundle.js';
import { packagePath } from '../../../src/support/package.js';

/** Builds the command with the toy added to the list of formats, and no other change. Returns its path. */
export async function buildWithToy(name) {
  const addToy = async ({ path }) => {
    const list = await readFile(path, 'utf8');
    const longer = list.replace(/(const FORMATS\b.* = \[.*)\]/, '$1, toy]');
    expect(longer).not.toBe(list);
    return {
      contents: `import { toy } from ${JSON.stringify(join(import.meta.dirname, 'index.ts'))};\n${longer}`,
      loader: 'ts',
    };
  };
  const plugins = [{ name: 'toy', setup: (build) => build.onLoad({ filter: /src.formats.index\.ts$/ }, addToy) }];
  await bundle({ [`${name}/main`]: 'src/cli/main.ts' }, { plugins, chunkNames: `${name}/[name]-[hash]` });
  onTestFinished(() => rm(packagePath(`dist/${name}`), { recursive: true }));
  return packagePath(`dist/${name}/main.js`);
}
