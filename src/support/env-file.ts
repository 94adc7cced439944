import { chmod, readFile, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { parse } from 'dotenv';
import { unlessMissing } from './files.js';
import { decodeText } from './text.js';

/**
 * Writes settings to a `.env`, and returns whether it changed. A line with an older value is commented out. Everything
 * else is kept, including the file's encoding and, unless `mode` is given, its permissions.
 */
export async function writeSettings(
  link: string,
  settings: Record<string, string>,
  { mode }: { mode?: number } = {},
): Promise<boolean> {
  const path = (await unlessMissing(realpath(link))) ?? link;
  const old = (await unlessMissing(readFile(path))) ?? Buffer.alloc(0);
  const before = parse(decodeText(old));
  const changed = Object.entries(settings).filter(([name, value]) => before[name] !== value);
  if (changed.length === 0) {
    if (mode !== undefined) await chmod(path, mode);
    return false;
  }

  const { decode, encode } = codecOf(old);
  const names = changed.map(([name]) => name).join('|');
  const outdated = new RegExp(`^(\uFEFF|\xEF\xBB\xBF)?(?=[ \t]*(export[ \t]+)?(${names})[ \t]*[=:])`, 'gim');
  const kept = decode(old).replace(outdated, '$&# ');
  const newline = kept.includes('\r\n') ? '\r\n' : '\n';
  const added = changed.map(([name, value]) => `${name}=${quote(value)}${newline}`).join('');
  await replace(path, encode(kept, kept === '' || kept.endsWith('\n') ? added : newline + added), mode);
  return true;
}

interface Codec {
  decode: (bytes: Buffer) => string;
  encode: (kept: string, added: string) => Buffer;
}

/** UTF-8 is decoded byte for byte, so that even a comment in some other encoding survives. */
function codecOf([first, second]: Buffer): Codec {
  const utf16 = (order: (bytes: Buffer) => Buffer): Codec => ({
    decode: (bytes) => order(Buffer.from(bytes)).toString('utf16le'),
    encode: (kept, added) => order(Buffer.from(kept + added, 'utf16le')),
  });
  if (first === 0xfe || first === 0) return utf16((bytes) => bytes.swap16());
  if (first === 0xff || second === 0) return utf16((bytes) => bytes);
  return {
    decode: (bytes) => bytes.toString('latin1'),
    encode: (kept, added) => Buffer.concat([Buffer.from(kept, 'latin1'), Buffer.from(added)]),
  };
}

function quote(value: string): string {
  if (/^[\w./-]+$/.test(value)) return value;
  const mark = ["'", '`'].find((it) => !value.includes(it)) ?? '"';
  return `${mark}${value}${mark}`;
}

/** Unlike `writeDurably`, this sets the temporary file's permissions, since it holds tokens. */
async function replace(path: string, content: Buffer, wanted: number | undefined): Promise<void> {
  const mode = wanted ?? (await unlessMissing(stat(path)))?.mode ?? 0o600;
  const temporary = `${path}.${process.pid}.tmp`;
  try {
    await writeFile(temporary, content, { mode, flush: true });
    await rename(temporary, path);
  } finally {
    await rm(temporary, { force: true });
  }
}
