import { type BuildOptions, type Metafile, build } from 'esbuild';
import { packagePath } from '../src/support/package.js';

/** These load binaries or files of their own, or are wanted only by some set-ups, so they stay in node_modules. */
const EXTERNAL = ['koffi', '@resvg/resvg-js', 'bullmq', 'ioredis', 'prom-client'];
/** discord.js tries these and does without. */
const ABSENT = ['zlib-sync', 'bufferutil', 'utf-8-validate'];

/**
 * Builds programs into dist/, by output name. Bundled, the bot loads in a third of the time that its thousand
 * separate modules take. Types are `npm run typecheck`'s to check.
 */
export async function bundle(entryPoints: Record<string, string>, overrides: BuildOptions = {}): Promise<Metafile> {
  const { metafile } = await build({
    entryPoints,
    absWorkingDir: packagePath('.'),
    outdir: 'dist',
    // Two levels down, as `packagePath` expects.
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    platform: 'node',
    target: 'node20',
    format: 'esm',
    keepNames: true,
    external: [...EXTERNAL, ...ABSENT],
    // For the CommonJS packages.
    banner: {
      js: "import { createRequire as __require$ } from 'node:module';\nconst require = __require$(import.meta.url);",
    },
    logLevel: 'error',
    ...overrides,
    metafile: true,
  });
  return metafile;
}
