import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { OpenSources } from '../../src/pipeline/open-sources.js';
import { gatherFacts, readConfig, readFolderFacts } from '../../src/model/facts.js';
import { decodeFloats } from '../../src/model/floats.js';
import { openFolder } from '../../src/model/folder.js';
import { readTensors } from '../../src/model/safetensors.js';
import { prepare } from '../../src/pipeline/stages/prepare.js';
import { originOf } from '../../src/preflight/origin.js';
import { sourceOf } from '../../src/preflight/source.js';
import { scratchDir } from './scratch.js';

/** Takes an adapter's folder through the prepare stage, and reads the working copy. */
export async function mergeFolders(adapter, base) {
  const origin = await originOf(adapter, undefined, base);
  const source = await sourceOf(origin, await gatherFacts(origin.snapshot, await readConfig(origin.snapshot), ''));
  const [sharedDir, { signal }] = [scratchDir(), new AbortController()];
  const order = { source, workKey: 'job', recipe: { format: 'gguf' } };
  const sourceDir = await new OpenSources({ workspace: { sharedDirOf: () => sharedDir } }).fetch(
    order,
    signal,
    () => {},
  );
  const work = { order, folders: { sharedDir }, sourceDir, run: { signal } };
  await prepare.run(work, () => {});
  const { config, snapshot, weights } = await readFolderFacts(work.sourceDir);
  const tensors = Object.assign({}, ...(await Promise.all(weights.map(({ path }) => valuesIn(work.sourceDir, path)))));
  return {
    dir: work.sourceDir,
    config: config.raw,
    files: snapshot.files.map(({ path }) => path),
    tensors,
    mends: work.mends,
  };
}

export async function valuesIn(dir, path) {
  const bytes = await readFile(join(dir, path));
  const tensors = await readTensors(await openFolder(dir), { path, sizeBytes: bytes.length });
  return Object.fromEntries(
    tensors.map(({ name, dtype, shape, offset, sizeBytes }) => {
      const values = decodeFloats(new Uint8Array(bytes.subarray(offset, offset + sizeBytes)), dtype);
      return [name, { dtype, shape, values }];
    }),
  );
}
