import { readdir } from 'node:fs/promises';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { rehearse } from '../../src/formats/rehearsal.js';
import { readFolderFacts } from '../../src/model/facts.js';
import { Refusal } from '../../src/support/errors.js';
import { tinyModelFiles, writeFiles } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';

async function setUp(answer) {
  const [facts, workspace] = [await readFolderFacts(await writeFiles(scratchDir(), tinyModelFiles())), scratchDir()];
  const run = vi.fn(answer);
  const ask = (revision = 'a', converter = 'one') =>
    rehearse({ ...facts, revision }, { converter, schema: z.array(z.string()), run }, workspace);
  return { run, ask };
}

test('a commit is rehearsed once for each converter, even when asked for twice at once', async () => {
  const { run, ask } = await setUp(({ skeletonDir }) => readdir(skeletonDir));
  expect(await Promise.all([ask(), ask()])).toEqual(Array(2).fill(expect.arrayContaining(['model.safetensors'])));
  expect(run).toHaveBeenCalledTimes(1);
  await Promise.all([ask('b'), ask('a', 'two')]);
  expect(run).toHaveBeenCalledTimes(3);
});

test.each([
  ['a refusal is remembered', new Refusal('unsupported_tokenizer', 'No.'), 1],
  ["a fault of the machine's is not", new Error('No.'), 2],
])('%s', async (_, error, runs) => {
  const { run, ask } = await setUp(() => Promise.reject(error));
  for (let time = 0; time < 2; time++) await expect(ask()).rejects.toEqual(error);
  expect(run).toHaveBeenCalledTimes(runs);
});
