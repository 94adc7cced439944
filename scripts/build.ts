import { readFile, readdir, writeFile } from 'node:fs/promises';
import { build } from 'vite';
import { packagePath } from '../src/support/package.js';
import { assemble } from './assemble.js';
import { bundle } from './bundle.js';

/** The command, and what it starts as a process or a thread. */
const PROGRAMS = [
  'cli/main',
  'discord/drawing/child',
  'formats/gguf/child/main',
  'formats/gguf/child/thread',
  'formats/gguf/thread',
  'formats/gguf/upstream/child',
  'formats/mlx/child/main',
  'formats/mlx/child/thread',
  'hub/hash-thread',
  'model/adapter/thread',
  'model/template/child',
  'model/tokenizer/thread',
  'publishing/chart/thread',
];

await assemble();
const { inputs } = await bundle(Object.fromEntries(PROGRAMS.map((name) => [name, `src/${name}.ts`])));
await build({
  root: packagePath('src/web/page'),
  // A proxy may serve the page under any path.
  base: './',
  configFile: false,
  envDir: false,
  logLevel: 'warn',
  build: { outDir: packagePath('dist/page'), emptyOutDir: true, modulePreload: false },
});

// The bundle holds copies of other people's code, so their licences go with it.
const packages = new Set(
  [...Object.keys(inputs), 'node_modules/preact'].flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  ),
);
const notices = [];
for (const dir of [...packages].sort()) {
  const file = (await readdir(packagePath(dir))).find((name) => /^licen[cs]e/i.test(name));
  const text = await readFile(packagePath(`${dir}/${file ?? 'package.json'}`), 'utf8');
  notices.push(`== ${dir.replace(/^.*node_modules\//, '')}\n\n${text}`);
}
await writeFile(packagePath('dist/THIRD-PARTY.txt'), notices.join('\n\n'));
