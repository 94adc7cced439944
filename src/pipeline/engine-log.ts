import { open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';

const TAIL_BYTES = 200_000;

/** The end of the newest log in a work folder, or nothing if no engine ran. */
export async function readEngineLog(workDir: string): Promise<string | undefined> {
  const names = (await readdir(workDir)).filter((name) => name.endsWith('.log'));
  const logs = await Promise.all(names.map(async (name) => ({ name, info: await stat(join(workDir, name)) })));
  const newest = logs.sort((a, b) => b.info.mtimeMs - a.info.mtimeMs)[0];
  if (!newest || newest.info.size === 0) return undefined;

  const file = await open(join(workDir, newest.name));
  try {
    const start = Math.max(0, newest.info.size - TAIL_BYTES);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(TAIL_BYTES), 0, TAIL_BYTES, start);
    const text = stripVTControlCharacters(buffer.toString('utf8', 0, bytesRead));
    // The cut line could hold the second half of a secret, which would no longer be recognised.
    return start === 0 ? text : `[earlier lines left out]${text.slice(text.indexOf('\n'))}`;
  } finally {
    await file.close();
  }
}
