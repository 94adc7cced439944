import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { open, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

/** A file's content, which stays on disk. */
export interface Content {
  location: string;
  size: number;
  /** Git's blob hash: of the pointer, for a file in LFS. */
  oid: string;
  lfs?: { oid: string; size: number; pointerSize: number };
}

export const SAMPLE_BYTES = 512;

export function belongsInLfs(path: string, size: number, sample: Uint8Array): boolean {
  return size > 0 && (size > 10_000_000 || /\.(safetensors|gguf|bin|pth?|model)$/.test(path) || sample.includes(0));
}

export class Blobs {
  /** Large files by SHA-256, as the storage host serves them. */
  readonly large = new Map<string, Content>();

  constructor(private readonly dir: string) {
    mkdirSync(dir, { recursive: true });
  }

  newLocation(): string {
    return join(this.dir, randomUUID());
  }

  async write(path: string, bytes: string | Uint8Array): Promise<Content> {
    const location = this.newLocation();
    await writeFile(location, bytes);
    return this.adopt(path, location);
  }

  /** Serves a file from where it is. */
  async adopt(path: string, location: string): Promise<Content> {
    const { size } = await stat(location);
    const file = await open(location);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(SAMPLE_BYTES)).finally(() => file.close());
    if (belongsInLfs(path, size, buffer.subarray(0, bytesRead))) {
      return this.addLarge(location, size, await digest(location, 'sha256'));
    }
    return { location, size, oid: await digest(location, 'sha1', `blob ${size}\0`) };
  }

  addLarge(location: string, size: number, sha256: string): Content {
    const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${sha256}\nsize ${size}\n`;
    const oid = createHash('sha1').update(`blob ${pointer.length}\0${pointer}`).digest('hex');
    const content = { location, size, oid, lfs: { oid: sha256, size, pointerSize: pointer.length } };
    this.large.set(sha256, content);
    return content;
  }
}

export async function digest(location: string, algorithm: string, prefix = ''): Promise<string> {
  const hash = createHash(algorithm).update(prefix);
  const chunk = Buffer.allocUnsafe(2 ** 20);
  const file = await open(location);
  try {
    for (;;) {
      const { bytesRead } = await file.read(chunk);
      if (bytesRead === 0) return hash.digest('hex');
      hash.update(chunk.subarray(0, bytesRead));
    }
  } finally {
    await file.close();
  }
}
