import { createReadStream, createWriteStream } from 'node:fs';
import { readdir, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Failure } from '../../support/errors.js';
import { formatBytes, sum } from '../../support/format.js';
import { PREAMBLE_BYTES, encodeHeader } from './convert/header.js';
import { readHeader, type Header } from './header-reader.js';
import { bytesOf } from './stock-mix.js';
import { writeWhole } from '../../support/write-whole.js';

export const SHARD_SUFFIX = /-\d{5}-of-\d{5}(?=\.gguf$)/;
/** An upper bound on the size of the three `split.*` keys. */
const SPLIT_KEYS_BYTES = 160;

/** Lists the shards of `path` in order, or just `path` if it has none. llama.cpp is given the first. */
export async function filesOf(path: string): Promise<[string, ...string[]]> {
  const names = (await readdir(dirname(path))).filter((it) => it.replace(SHARD_SUFFIX, '') === basename(path));
  const [first = path, ...rest] = names.sort().map((name) => join(dirname(path), name));
  return [first, ...rest];
}

export function shardPath(path: string, index: number, count: number): string {
  const digits = (number: number): string => String(number).padStart(5, '0');
  return path.replace(/\.gguf$/, `-${digits(index + 1)}-of-${digits(count)}.gguf`);
}

/** Replaces a GGUF that is over the limit with shards, as `llama-gguf-split` lays them out. */
export async function splitToFit(path: string, limitBytes: number, onShard: (path: string) => void): Promise<void> {
  if ((await stat(path)).size <= limitBytes) return;
  const header = await readHeader(path);
  const { values, tensors, metadataEnd, dataStart } = header;
  const groups = groupTensors(header, limitBytes);
  const metadata = {
    count: Number(values.get('kv_count')),
    bytes: await buffer(createReadStream(path, { start: PREAMBLE_BYTES, end: metadataEnd - 1 })),
  };
  // Works from the end and truncates as it goes, so the disk holds only one shard twice.
  for (const [index, group] of [...groups.entries()].reverse()) {
    const keys = {
      'split.no': { uint16: index },
      'split.count': { uint16: groups.length },
      'split.tensors.count': { int32: tensors.length },
    };
    const start = dataStart + (group[0]?.offset ?? 0);
    const shard = shardPath(path, index, groups.length);
    await writeWhole(shard, async (partial) => {
      await writeFile(partial, encodeHeader(keys, group, index === 0 ? metadata : undefined));
      await pipeline(createReadStream(path, { start }), createWriteStream(partial, { flags: 'a' }));
    });
    await truncate(path, start);
    onShard(shard);
  }
  await rm(path);
}

/** The first shard holds the metadata, and may have room for nothing else. */
function groupTensors({ tensors, metadataEnd, dataStart }: Header, limitBytes: number): Header['tensors'][] {
  const listBytes = dataStart - metadataEnd + SPLIT_KEYS_BYTES;
  const largest = Math.max(metadataEnd, ...tensors.map(bytesOf));
  if (largest + listBytes > limitBytes) {
    const sizes = `${formatBytes(largest)}, too much for a file of ${formatBytes(limitBytes)}`;
    throw new Failure('file_too_large', `A part that cannot be split takes ${sizes}. Choose a lower bitrate.`);
  }
  let group: Header['tensors'] = [];
  const groups = [group];
  for (const tensor of tensors) {
    const headerBytes = listBytes + (groups.length === 1 ? metadataEnd : 0);
    if (headerBytes + sum([...group, tensor].map(bytesOf)) > limitBytes) groups.push((group = []));
    group.push(tensor);
  }
  return groups;
}
