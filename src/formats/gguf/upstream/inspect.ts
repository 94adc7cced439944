import { mkdtemp, truncate as truncateFile, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runTool } from '../../../process/environment.js';
import { Refusal } from '../../../support/errors.js';
import { removeTree } from '../../../support/files.js';
import { truncate } from '../../../support/format.js';
import { packagePath } from '../../../support/package.js';
import { type Findings, findingsOf, inspectionSchema } from './findings.js';

const TIMEOUT_MS = 300_000;

/** Has llama.cpp plan each type for a GGUF that may have no weights, and load it, which shows that it is a model. */
export async function inspect(path: string, what: string): Promise<Findings> {
  const args = [packagePath('dist/formats/gguf/upstream/child.js'), path];
  const { failed, signal, stdout, stderr, shortMessage } = await runTool(process.execPath, args, TIMEOUT_MS);
  const assertion = signal === 'SIGABRT' ? /GGML_ASSERT.*/.exec(stderr)?.[0] : undefined;
  if (failed && assertion === undefined) throw new Error(shortMessage);
  const answer = assertion === undefined ? inspectionSchema.parse(JSON.parse(stdout)) : { error: assertion };
  if (!('error' in answer)) return findingsOf(answer, stderr);
  const why = truncate(answer.error.replace(/^(\w+: |error loading model: )+/, ''), 200);
  throw new Refusal('unsupported_weights', `llama.cpp cannot load ${what} (${why}).`);
}

/** The same, for a GGUF of which there is only the header. */
export async function inspectHeader(header: Uint8Array, dataBytes: number): Promise<Findings> {
  const dir = await mkdtemp(join(tmpdir(), 'quantsmith-header-'));
  try {
    const path = join(dir, 'hollow.gguf');
    await writeFile(path, header);
    await truncateFile(path, header.length + dataBytes);
    return await inspect(path, 'the GGUF of this model');
  } finally {
    await removeTree(dir);
  }
}
