import { readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../../src/support/package.js';
import { MODEL, SAMPLE, startWorld } from '../../helpers/world.js';
import { buildWithToy } from './build.js';

test('a format with an option of its own goes from /quant to the Hub, given one line in the list of formats', async () => {
  const { sandbox, hub, member, quant, cli, manifest, balances } = await startWorld({ gpus: 0 });
  sandbox.program = await buildWithToy('toy');
  await sandbox.startBot();
  const { length } = await readFile(join(SAMPLE, 'model.safetensors'));
  const read = (repo, path) => hub.repo(`quantsmith/${repo}`).read(path);

  expect(await quant({ format: 'toy', bpw: '2' })).toContain('It costs 10 EXP');
  await sandbox.result(1);
  expect(read('Sample-toy-2.00bpw', 'model.toy')).toHaveLength(Math.ceil(length / 10));
  expect(await quant({ format: 'toy', bpw: '2', skip_bytes: 10 })).toContain('already published');

  expect(await quant({ format: 'toy', bpw: '2', skip_bytes: 50 })).toContain('It costs 30 EXP');
  await sandbox.result(2);
  const repo = 'Sample-toy-2.00bpw-skipBytes50';
  expect(read(repo, 'model.toy')).toHaveLength(Math.ceil(length / 50));
  expect(manifest(repo).variants[0].recipe).toMatchObject({ format: 'toy', skipBytes: 50 });
  expect(read(repo, 'README.md').toString()).toMatch(/library_name: toy.*TOY runs nowhere.*Flags: `skip_bytes 50`/s);
  expect(await balances()).toEqual({ [member.id]: 60 });

  expect(await quant({ format: 'gguf', bpw: '4', skip_bytes: 50 })).toMatch(/skip.?_bytes is a TOY option/);
  const plan = (value) => cli(['plan', MODEL, '--format', 'toy', '--bpw', '2', '--skip-bytes', value, '--json']);
  expect((await plan('50')).json.variants).toMatchObject([{ repo: `quantsmith/${repo}`, price: 0 }]);
  expect((await plan('100')).json.error.code).toBe('invalid_option');
});

test('at most five files outside src/formats and src/llama name a format or one of its options', async () => {
  const naming = [];
  for (const path of await readdir(packagePath('src'), { recursive: true })) {
    if (!path.endsWith('.ts') || /^(formats|llama)\b/.test(path)) continue;
    const text = await readFile(packagePath(`src/${path}`), 'utf8');
    if (/exl[23]|exllama|gguf|llama[._]cpp|\b(hq|optimize|mixedWith)\b/i.test(text)) naming.push(path);
  }
  expect(naming.slice(5), naming.join(' ')).toEqual([]);
});
