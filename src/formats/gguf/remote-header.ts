import type { RepoFile, Snapshot } from '../../model/source.js';
import { invalidGguf, walkHeader } from './header-walk.js';

/** A writer may pad each part of a file to this. */
const MAX_ALIGNMENT = 2 ** 16;

/** Checks a stranger's GGUF in the bot's own process. */
export async function checkGgufHeaders(snapshot: Snapshot, files: readonly RepoFile[]): Promise<void> {
  for (const { path, sizeBytes } of files) {
    const { headerBytes, dataBytes } = await walkHeader((length) =>
      snapshot.read(path, 0, Math.min(length, sizeBytes)),
    );
    const extraBytes = sizeBytes - headerBytes - dataBytes;
    if (extraBytes < 0) throw invalidGguf('It ends before its last tensor.');
    if (extraBytes > 2 * MAX_ALIGNMENT) throw invalidGguf('It is larger than its header says.');
  }
}
