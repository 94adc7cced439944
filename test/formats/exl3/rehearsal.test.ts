import { expect, test } from 'vitest';
import { PINNED } from '../../../src/formats/exl3/architectures.js';
import { readFolderFacts } from '../../../src/model/facts.js';
import { tinyModelFiles } from '../../helpers/models.js';
import { setUp } from './setup.js';

async function rehearsing(options = {}) {
  const { engine, exllama, task } = await setUp({ files: tinyModelFiles(options) });
  const accept = async (revision = 'a', remote = undefined) =>
    engine.accept(await readFolderFacts(task.sourceDir, revision), remote);
  return { exllama, accept };
}

test('a source is rehearsed once for each revision, out of sight of the GPUs', async () => {
  const { exllama, accept } = await rehearsing();
  for (const revision of ['a', 'a', 'b']) expect(await accept(revision)).toEqual([]);
  const rehearsal = { gpus: '', files: expect.arrayContaining(['config.json', 'model.safetensors']) };
  expect(await exllama.rehearsals()).toEqual([rehearsal, rehearsal]);
});

test("what the loader stumbles over is refused in the loader's words", async () => {
  const { accept } = await rehearsing({ dropTensors: /model\.norm/ });
  await expect(accept()).rejects.toMatchObject({
    code: 'unsupported_weights',
    message: "ExLlamaV3 1.6.5 cannot read this model's weights (model.norm.weight is missing).",
  });
});

test('a tensor of a layer that the loader leaves out is a warning', async () => {
  const extraTensors = { 'model.layers.0.unknown_proj.weight': { dtype: 'BF16', shape: [2] } };
  const { accept } = await rehearsing({ extraTensors });
  expect(await accept()).toEqual([expect.stringMatching(/leaves out 1 tensor.*unknown_proj/)]);
});

test('a broken installation refuses nothing, and is asked again', async () => {
  const { exllama, accept } = await rehearsing({ dropTensors: /model\.norm/ });
  await exllama.behave({ faults: [{ kind: 'rehearsal-crash', times: 1 }] });
  expect(await accept()).toEqual([]);
  await expect(accept()).rejects.toThrow('is missing');
});

test("the converter here does not speak for a worker's other version", async () => {
  const { accept } = await rehearsing({ dropTensors: /model\.norm/ });
  expect(await accept('a', { ...PINNED, version: '1.5.0' })).toEqual([]);
});
